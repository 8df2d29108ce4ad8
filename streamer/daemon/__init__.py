"""The daemon: warm-up, repair, decision and delivery for each portfolio."""

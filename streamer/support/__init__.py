"""Small helpers that know nothing of markets."""

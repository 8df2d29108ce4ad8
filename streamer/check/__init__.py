"""`lamv check`: tries what a daemon needs, with the daemon's own code, and changes nothing."""

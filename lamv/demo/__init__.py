"""`lamv demo`: the real daemon against the simulated exchange."""

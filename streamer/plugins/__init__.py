"""Runs users' strategies, so that none can stop or delay the others."""

"""Runs users' strategies apart from the daemon, so that a faulty one cannot stop a close."""

"""What the daemon needs as a process: its own Redis, systemd, and the handling of failures."""

"""The seeded fault suite: what goes wrong, how it is done to a daemon, and what must hold."""

"""Where a replay's results go: tables, files and Redis."""

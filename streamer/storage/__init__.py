"""What is kept on disk: the bar store, the journal and corporate actions."""

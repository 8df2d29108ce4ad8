"""From history to decisions and accounts."""

"""Shows results to people: self-contained pages, and tables for a terminal."""

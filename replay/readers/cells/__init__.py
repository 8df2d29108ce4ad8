"""Works out what a table's columns mean, and parses their cells."""

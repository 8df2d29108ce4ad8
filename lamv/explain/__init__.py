"""Why each weight of one day is what it is, from what was published."""

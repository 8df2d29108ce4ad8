"""What all venues have in common: the stream, its clock, and history through REST."""

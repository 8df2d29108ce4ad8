"""The statistics of the model. They take arrays and return arrays, and read no user's file."""

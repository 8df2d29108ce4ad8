"""Arrays in, arrays out: the statistics of the model. No I/O."""

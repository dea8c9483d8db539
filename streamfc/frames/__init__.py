"""Values, times and whole frames from Python: sequences, numpy, and whatever narwhals reads."""

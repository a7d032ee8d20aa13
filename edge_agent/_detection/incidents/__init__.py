"""One tracker, and a class for each kind of incident that says how it is recognised, placed and cleared."""

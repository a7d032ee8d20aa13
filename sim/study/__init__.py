"""Measures detection and location by simulation: the paper's experiments, and the same on a user's feeder."""

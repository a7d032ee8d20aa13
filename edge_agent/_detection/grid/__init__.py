"""What the utility says of a feeder's lines, and whether its list and its table of meters agree with the data."""

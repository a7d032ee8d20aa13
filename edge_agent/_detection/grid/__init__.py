"""What the utility says of a feeder: its line list and its table of meters, and whether the data agree."""

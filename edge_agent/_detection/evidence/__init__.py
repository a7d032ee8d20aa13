"""Whether the voltages have changed as they do when a line opens."""

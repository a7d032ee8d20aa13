"""From all of a feeder's files to its frames."""

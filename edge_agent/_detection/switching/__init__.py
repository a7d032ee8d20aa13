"""Planned switching: the log, and the changes that stand because they were planned or accepted."""

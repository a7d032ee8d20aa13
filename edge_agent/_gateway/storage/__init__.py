"""What outlives a crash: checkpoints, journals and unconfirmed messages, in one SQLite file."""

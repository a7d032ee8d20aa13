"""The default detector. No I/O and no clock."""

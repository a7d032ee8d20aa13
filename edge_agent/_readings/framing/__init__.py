"""From readings to frames, for files and feeds alike."""

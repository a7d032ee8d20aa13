"""What the detector would find on one feeder, from that feeder's own readings. No I/O and no clock."""

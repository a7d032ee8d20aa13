"""What a utility keeps beside its readings: lines, meters, switching and outages."""

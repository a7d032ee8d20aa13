"""From the evidence and the feeder's own healthy scores to a cause and a confidence. Only the schedule has a state."""

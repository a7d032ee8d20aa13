"""From the evidence and the feeder's own healthy scores to a cause and a confidence. Nothing here has a state."""

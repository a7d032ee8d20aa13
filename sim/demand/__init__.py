"""What customers draw and feed in, for both simulators."""

"""What customers draw and feed in, and the supply that meets it, in both simulators."""

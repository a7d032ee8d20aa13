"""The parts of the tracker, which is their only user."""

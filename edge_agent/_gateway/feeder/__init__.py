"""One feeder as a function of its journal. No clock and no disk."""

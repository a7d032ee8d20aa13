"""Each meter on its own. This is the only place that leaves a reading out."""

"""A class for each kind of outage: how it is recognised, placed and described."""

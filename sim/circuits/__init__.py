"""Feeders conductor by conductor: built in, or read from OpenDSS."""

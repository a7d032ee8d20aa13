"""Simulated meters on a real broker: for `simulate --broker`, `demo` and `hil`."""

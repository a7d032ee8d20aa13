"""Feeders solved bus by bus on their one-line diagram, with a meter on each bus."""

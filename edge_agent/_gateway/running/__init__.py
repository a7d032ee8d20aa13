"""Runs the feeders by the wall clock, and hands them their messages and an operator's commands."""

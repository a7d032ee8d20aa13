"""Puts a feed's late and misdated readings in order, so that it gives the frames that a file would."""

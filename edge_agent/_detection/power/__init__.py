"""Each meter's power: what it should do to the voltages, whether it does, and the services that it flows through."""

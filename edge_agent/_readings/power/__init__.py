"""From powers, energies and currents in tables to each channel's kW and kvar."""

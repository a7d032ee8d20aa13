"""The simulator that plays the meters. The agent never imports it."""

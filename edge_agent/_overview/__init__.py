"""The control room's view of all agents: `edge-agent overview`."""

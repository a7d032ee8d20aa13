"""The scenarios that `edge-agent study --part field` scores."""

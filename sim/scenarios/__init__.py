"""The built-in scenarios. This file makes them a package, so that they ship."""

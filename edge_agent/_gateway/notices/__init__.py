"""What the agent keeps retained about itself, and what it learns of the broker by that."""

"""What healthy voltages look like, and when and how that is learned."""

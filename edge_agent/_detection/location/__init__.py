"""Which branch: from a line list, or from the meters alone."""

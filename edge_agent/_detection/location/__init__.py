"""Which branch is out: from the meters alone (pairs), or with a line list (lines)."""

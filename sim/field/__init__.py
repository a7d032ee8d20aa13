"""Feeders solved conductor by conductor, with the meters that utilities have on them."""

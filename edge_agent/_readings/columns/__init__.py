"""Works out what a table's columns hold, whatever its shape."""

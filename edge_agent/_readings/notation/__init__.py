"""How people write numbers, times, names and quantities. Nothing here opens a file."""

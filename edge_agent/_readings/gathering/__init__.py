"""From a table's rows to blocks of readings, each with its channel and its time in UTC."""

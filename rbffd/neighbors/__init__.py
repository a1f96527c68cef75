"""Which nodes a row uses."""

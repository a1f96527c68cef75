"""Named columns, of a file or of a data frame, and which of them are coordinates."""

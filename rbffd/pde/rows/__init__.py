"""The kinds of rows, one to a file or folder. Each is a ``Block``, and the five steps know nothing else of them."""

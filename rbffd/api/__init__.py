"""The public faces: they check what users pass, and may read, write and draw."""

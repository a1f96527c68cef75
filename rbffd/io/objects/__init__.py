"""The meshes and tables that other libraries hold in memory. None of those libraries is imported here."""

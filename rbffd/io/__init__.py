"""Files: meshes, tables, results and matrices."""

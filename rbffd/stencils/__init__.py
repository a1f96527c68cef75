"""The deficient-set solver: a careful NumPy path and a compiled batch path."""

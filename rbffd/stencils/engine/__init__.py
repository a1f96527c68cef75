"""The compiled code, in which each value holds one number for each of eight stencils."""

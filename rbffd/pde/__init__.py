"""Boundary conditions, the linear system, its solvers and its solution."""

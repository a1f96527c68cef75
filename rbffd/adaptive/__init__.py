"""Solving to an accuracy: solve, estimate, add nodes where the error arises, and so on. ``steps.py`` has that loop."""

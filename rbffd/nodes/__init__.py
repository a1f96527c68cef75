"""Clouds of nodes, from domains, from cells and from bare points."""

"""Influence sets: which nodes each formula uses."""

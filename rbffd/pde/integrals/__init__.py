"""Integrals over the true domain and its boundary, and the heat through that boundary."""

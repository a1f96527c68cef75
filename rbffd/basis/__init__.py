"""Kernels, polynomials and operators: pure mathematics."""

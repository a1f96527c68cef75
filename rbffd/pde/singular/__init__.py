"""Singular functions, which keep the order at corners and edges.

Near a corner u is a smooth function plus Σ c_k s_k, with s_k = r^λ cos(λθ + φ). The kernel interpolant there, with the
s_k added to its polynomials, gives each c_k from nodal values. A row that misses its own value on s_k by d_k
then gets d_k c_k added, and is exact for them. The c_k of a polynomial are 0, so no row loses anything.
"""

"""Laws: the parts of an equation that depend on u, or that depend on time and enter the matrix.

``split.py`` sets them apart from the linear rest, and finds a linear reference equation to make the plan for. A law is
pointwise, and is evaluated at the *stations* of ``stations.py``, which are the quadrature points of the rows.

There the solution has a *state* s: a value and a gradient, read from cheap local polynomials. ``pointwise.py`` turns
that into the integrands G(s) of the weak form, and finds their derivatives D by differences. The rows then integrate

    G(s) + D (u - s),

where u is their own kernel interpolant. So D u is weighed like any linear operator, and the remainder G(s) - D s is
only a load. The small difference between u and s enters to second order, and the scheme keeps its accuracy. A matrix
for an earlier D serves on, at the price of one load for each iteration. ``equations.py`` adds all this up.
"""

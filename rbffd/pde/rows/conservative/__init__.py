"""Conservative rows: the equation tested against the hat function of a node.

Collocation does not conserve. Where the nodes do not resolve the solution it loses heat, whatever its sets. These
rows take its place there. For L u = -div(A grad u) + b · grad u + c u and the hat function φ of a node, a row is

    ∫ grad φ · A grad u + φ (b · grad u + c u)  -  ∮ φ n · A grad u  =  ∫ φ f.

In each simplex, u is the mean of the kernel interpolants on the sets of its vertices. The hat functions sum to 1, so
what one row takes out of a simplex the others put in, whatever the interpolants are. An interpolant may therefore
lower its degree, down to linear elements, and lose nothing but accuracy.
"""

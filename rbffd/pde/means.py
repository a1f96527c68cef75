"""Hidden unknowns that keep the mass matrix diagonal.

In time, a conservative row holds the derivative of the mean of u over its hat function, not that of u at its node.
A compact row holds that of another mean. So users get that mean
as the node's unknown, and a hidden one for the rest: u = mean + rest.
"""

from scipy.sparse import csr_array, eye_array, hstack, vstack


def with_means(square: csr_array, means: csr_array, conserved: slice) -> csr_array:
    """The matrix with a column and a row more for each of the rows ``conserved``, whose ``means`` of u are given."""
    count = means.shape[0]
    if not count:
        return square
    own = eye_array(count, square.shape[1], k=conserved.start, format="csr")
    top, bottom = hstack([square, square[:, conserved]]), hstack([means - own, means[:, conserved]])
    return vstack([top, bottom], format="csr").sorted_indices()

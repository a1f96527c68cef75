"""The sparse stand-in of the preconditioner."""

import numpy as np
from scipy.sparse import csr_array

from rbffd.solvers.multigrid import m_matrix


def test_two_close_nodes_are_not_cut_off_from_the_rest():
    links = np.ones(9)
    links[4] = 10
    matrix = np.diag(links[:-1] + links[1:]) - np.diag(links[1:-1], 1) - np.diag(links[1:-1], -1)
    stand_in, _ = m_matrix(csr_array(matrix / np.abs(matrix).sum(axis=1, keepdims=True)))
    assert np.linalg.cond(stand_in.toarray()) < 1e3

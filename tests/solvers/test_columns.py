"""Columns of a sparse matrix, beside SciPy's indexing."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from rbffd.solvers.columns import take_columns


@given(st.integers(0, 10**6), st.integers(0, 20), st.integers(1, 20), st.integers(0, 20))
def test_columns_are_those_of_the_dense_matrix(seed, rows, columns, count):
    rng = np.random.default_rng(seed)
    dense, wanted = (
        rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.3),
        rng.permutation(columns)[:count],
    )
    np.testing.assert_array_equal(take_columns(csr_array(dense), wanted).toarray(), dense[:, wanted])

import numpy as np
import pytest
from scipy import sparse

from relumip.matrices import absolute, row_entries, with_entries

DENSE = np.array([[0.0, -2.0, 3.0], [0.0, 0.0, 0.0], [-4.0, 0.0, 0.0], [5.0, 6.0, -7.0]])


@pytest.mark.parametrize("rows", [[], [1], [3, 1, 0, 3], [0, 1, 2, 3]])
def test_the_entries_of_rows(rows):
    matrix = sparse.csr_array(DENSE)
    row, entries = row_entries(matrix, np.array(rows, dtype=np.int64))
    found = np.zeros((len(rows), 3))
    np.add.at(found, (row, matrix.indices[entries]), matrix.data[entries])
    assert np.array_equal(found, DENSE[rows])


def test_entries_in_one_place_cancel_before_their_size_is_taken():
    matrix = sparse.csr_array(([1.0, -2.0, -4.0], [1, 0, 1], [0, 3]), shape=(1, 2))
    assert absolute(matrix).toarray().tolist() == [[2.0, 3.0]]


def test_a_change_to_the_new_matrix_leaves_the_old_one():
    matrix = sparse.csr_array(DENSE)
    positive = with_entries(matrix, np.maximum(matrix.data, 0.0))
    positive.eliminate_zeros()
    assert np.array_equal(positive.toarray(), np.maximum(DENSE, 0.0))
    assert np.array_equal(matrix.toarray(), DENSE)

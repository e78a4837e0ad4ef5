"""The bins of transition energies, in which χ₀ is summed for all frequencies at once."""

import numpy as np

from simple.numerics.lapack import unpacked
from simple.screening.ritz_sum import WAITING_BYTES, _BinnedSum


def test_the_weight_of_a_transition_has_no_jumps_and_is_exact_in_the_static_sum():
    gaps = np.geomspace(1.0, 1.15, 400)  # across two borders of bins
    total = _BinnedSum(len(gaps), np.array([0.0, 1.2]), np.float32, WAITING_BYTES)
    total.add(np.eye(len(gaps), dtype=np.float32), gaps)
    static, dynamic = (unpacked(packed).diagonal() for packed in total.packed()[:2])
    np.testing.assert_allclose(static, 1, atol=1e-6)
    np.testing.assert_allclose(dynamic, gaps**2 / (gaps**2 + 1.2**2), atol=0.016)
    assert np.diff(dynamic).max() < 0.005  # a whole bin is 0.03

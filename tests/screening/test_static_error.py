"""The estimated error of ε∞, against a tighter calculation."""

import pytest
from support import expects, load

from simple.jobs.prepare.rpa import plan_rpa
from simple.jobs.settings import PrepareSettings
from simple.qe_reader.run import SaveFolder

KEYS = {"w_type": 2, "num_val": 1, "num_cond": 1, "interp_grid": (1, 1, 1), "check_interpolation": False}


def test_a_slightly_coarser_q_grid_is_not_summed_over_twice_the_k_points(shell):
    state = SaveFolder.open(shell.use("si").save).state
    plans = [plan_rpa(state, PrepareSettings(w_type=2, rpa_qgrid=(n, n, n)), [4], None) for n in (2, 3, 4)]
    assert [(plan.rpa.k[0], plan.rpa.head[0]) for plan in plans] == [(4, 8), (3, 9), (4, 8)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "loose", "tight"),
    [
        ("si", {"rpa_qgrid": (2, 2, 2)}, {"rpa_qgrid": (2, 2, 2), "rpa_kgrid": (8, 8, 8)}),
        ("lif", {"rpa_qgrid": (2, 2, 2), "rpa_cutoff": 4.0}, {"rpa_qgrid": (2, 2, 2), "rpa_cutoff": 16.0}),
    ],
)
@expects("The band window cuts through a degenerate")
def test_the_estimate_covers_the_step_to_a_tighter_run(prepared, name, loose, tight):
    rough, good = (load(prepared(name, **KEYS, **keys)).diagnostics for keys in (loose, tight))
    ours, better = (notes["epsilon_with_local_fields"][0][0] - 1 for notes in (rough, good))
    assert rough["static_response_error"] / 10 < abs(ours / better - 1) < rough["static_response_error"]

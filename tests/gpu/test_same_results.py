"""A job gives on a GPU what it gives on the host."""

import numpy as np
import pytest
from support import MODEL, distance, expects, launch, slow_except, unpack

import simple

pytestmark = expects(
    "gw_cutoff",
    "gw_grid",
    "The quasiparticle gaps are uncertain",
    "Interpolated bands",
    "The ultra",
    "The pseudopotential of",
)

GW = {"calc_mode": 2, "gw_cutoff": 4.0, "gw_grid": (2, 2, 2)}
SELF_CONSISTENT = {**GW, "quasiparticles": "scgw"}
GW_JOBS = {
    "real states": ("si-sym", GW),
    "complex states": ("skew", {**GW, "gw_grid": (3, 1, 1)}),
    "self-consistent spinors": ("sias-soc", {**SELF_CONSISTENT, "gw_grid": (3, 1, 1)}),
    "self-consistent PAW with U": (
        "mgo-paw-ortho",
        {**SELF_CONSISTENT, "gw_grid": (2, 1, 1), "allow_poor_potentials": True},
    ),
    "inverted gap": ("si-inverted", {**SELF_CONSISTENT, "gw_cutoff": 5.0}),
    "magnet": ("h3-ion-collinear", {**SELF_CONSISTENT, "gw_grid": (2, 1, 1)}),
    "metal": ("ag", {**SELF_CONSISTENT, "gw_grid": (3, 3, 3), "allow_poor_potentials": True}),
    "sheet": ("bn-upright", {**GW, "gw_grid": (3, 3, 1)}),
    "tight cell": ("h2-leaning", {**SELF_CONSISTENT, "gw_grid": (2, 1, 1)}),
    "molecule": ("silane", {"calc_mode": 2, "gw_cutoff": 3.0, "l_truncated_coulomb": True}),
}

SMALL = {"num_val": 2, "num_cond": 2, "s_bands": 0.02, "s_separable": 1e-4}
SEPARABLE = {**SMALL, **MODEL, "product_basis": "separable"}
DENSE = {**SMALL, **MODEL, "product_basis": "dense"}
RPA = {**SMALL, "w_type": 2, "rpa_kgrid": (2, 1, 1), "interp_grid": (2, 2, 1), "interp_shift": (0.3, 0.2, 0.1)}
SPECTRUM = {"lanczos_step": 8, "scissor": 1.0}
COUPLED = {**SPECTRUM, "coupling": True}
BSE_JOBS = {
    "separable": ("skew", SEPARABLE, SPECTRUM),
    "dense with RPA": ("skew", {**RPA, "product_basis": "dense"}, SPECTRUM),
    "separable spinors": ("skew-us-soc", SEPARABLE, COUPLED),
    "dense PAW": ("mgo-paw", DENSE, COUPLED),
    "separable with RPA and V": ("mgo-v-qe7", {**RPA, "product_basis": "separable"}, SPECTRUM),
    "padded": ("si-patch", {**SEPARABLE, "n_shrink": 3}, SPECTRUM),
    "GWL": ("si-gwl1", {**SMALL, "num_val": 3, "product_basis": "separable"}, SPECTRUM),
    "magnet": ("h3-magnet", {**RPA, "num_val": 1}, SPECTRUM),
    "sheet": ("mgo-sheet", {**RPA, "rpa_cutoff": 2.0, "pair_cutoff": 8.0}, SPECTRUM),
}

GRID = {"interp_grid": (3, 2, 2)}
IP_JOBS = {
    "supercell": ("si-double", {}, GRID),
    "metal": ("fe-collinear", {"s_bands": 0.05}, GRID),
    "spinors with V": ("skew-v-qe7", {}, GRID),
    "PAW": ("cu-paw", {"s_bands": 0.01}, GRID),
    "trilinear": ("si-cube", {"s_bands": 0.01, "nkpoints": (2, 2, 2)}, {**GRID, "nonlocal_interpolation": True}),
    "quasiparticles": ("si-sym", {"quasiparticles": "g0w0", "gw_cutoff": 3.0, "gw_grid": (2, 2, 2)}, GRID),
}


@pytest.fixture
def on_both(shell, monkeypatch):
    """Runs some programs on the host and then on the GPU, and returns the results of both and the log of the GPU."""

    def run(name, *steps):
        shell.use(name)
        found = []
        for gpu in (False, True):
            log = "".join(shell.run(program, gpu=gpu, **keys) for program, keys in steps)
            assert ("GPU" in log) == gpu
            found.append(shell.results())
            monkeypatch.setenv("OMP_NUM_THREADS", "2")  # the threads of the host must keep off the GPU
        return *found, log

    return run


@pytest.mark.parametrize("job", slow_except(GW_JOBS, "real states"))
def test_quasiparticle_energies_agree_within_2_mev(job, on_both):
    name, keys = GW_JOBS[job]
    on_host, on_gpu, log = on_both(name, ("simple", keys))
    assert "The GPU takes GW" in log
    np.testing.assert_allclose(on_gpu.quasiparticles.energies, on_host.quasiparticles.energies, atol=2e-3)
    assert on_gpu.quasiparticles.indirect_gap == pytest.approx(on_host.quasiparticles.indirect_gap, abs=2e-3)


@pytest.mark.parametrize("job", slow_except(BSE_JOBS, "separable", "dense with RPA"))
def test_spectra_with_excitons_agree_within_two_parts_in_a_thousand(job, on_both):
    name, first, second = BSE_JOBS[job]
    on_host, on_gpu, log = on_both(name, ("simple", first), ("simple-bse", second))
    assert "The GPU takes the separable fit" in log and " engine, about" in log
    assert distance(on_gpu.bse.eps_total.imag, on_host.bse.eps_total.imag) < 2e-3


@pytest.mark.parametrize("job", slow_except(IP_JOBS, "supercell"))
def test_spectra_of_independent_particles_agree_as_well(job, on_both):
    name, first, second = IP_JOBS[job]
    on_host, on_gpu, log = on_both(name, ("simple", {"calc_mode": 1, **first}), ("simple-ip", second))
    assert "The GPU takes the optimal basis" in log and "The GPU takes the k-points" in log
    assert distance(on_gpu.ip.eps_total[1:].imag, on_host.ip.eps_total[1:].imag) < 2e-3  # a metal has a pole at 0


@pytest.mark.slow
def test_refined_excitons_and_the_loss_function_agree(on_both):
    first = {"w_type": 2, "num_val": 3, "num_cond": 2, "interp_grid": (3, 3, 3), "rpa_kgrid": (2, 2, 2)}
    refined = {"task": 0, "nvec": 1, "scissor": 5.0, "binding_tolerance": 200.0}
    loss = {"interp_grid": (3, 3, 3), "momentum": (0.2, 0, 0), "local_field_cutoff": 2.0}
    steps = ("simple", first), ("simple-bse", refined), ("simple", {"calc_mode": 1}), ("simple-ip", loss)
    on_host, on_gpu, _ = on_both("lif", *steps)
    np.testing.assert_allclose(on_gpu.excitons.energies, on_host.excitons.energies, atol=2e-3)
    assert distance(on_gpu.loss.eps, on_host.loss.eps) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "gw"), [("separable", "scgw"), ("dense", "g0w0")])
def test_ranks_that_share_a_gpu_give_the_result_of_one_core(engine, gw, tmp_path):
    prefix = unpack("skew", tmp_path)
    first = {**RPA, "product_basis": engine, "quasiparticles": gw, "gw_cutoff": 3.0, "gw_grid": (2, 1, 1)}
    found = []
    for ranks in (1, 3):
        for program, keys in (("simple", first), ("simple-bse", {"lanczos_step": 8})):
            done = launch(program, tmp_path, ranks, prefix=prefix, gpu=ranks > 1, **keys)
            assert done.returncode == 0, done.stdout + done.stderr
        found.append(simple.load_results(tmp_path / f"{prefix}.results.h5"))
    assert "The GPU takes" in done.stdout
    np.testing.assert_allclose(found[1].quasiparticles.energies, found[0].quasiparticles.energies, atol=2e-3)
    assert distance(found[1].bse.eps_total.imag, found[0].bse.eps_total.imag) < 2e-3

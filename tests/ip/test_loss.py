"""ε(q, ω) of simple-ip: a literal sum, the limit q → 0, the sum rule, and what must not matter."""

from pathlib import Path

import numpy as np
import pytest
from support import IP, RY, distance, expects, launch, load, slow

import simple
from simple.ip import transfer
from simple.states.bloch import Window
from simple.states.pairs import PairGrid

KEYS = {"wmax": 2.0, "nw": 101, "inter_broadening": 0.04, "patch_tolerance": 0.0}


def literal(path, shape, q, cutoff, level):
    """Every k-point and every pair of bands, pair densities by transforms, and the inverse of the whole ε."""
    data, q = load(path), np.array(q)
    box = np.indices((13, 13, 13)).reshape(3, -1).T - 6
    squares = (((q + box) @ data.crystal.reciprocal) ** 2).sum(axis=1)
    chosen = (squares <= cutoff) | ~box.any(axis=1)
    miller, v, own = box[chosen], 8 * np.pi / squares[chosen], np.flatnonzero(~box[chosen].any(axis=1))[0]
    points, z = np.indices(shape).reshape(3, -1).T / shape, np.linspace(0, 2, 101) + 0.04j
    chi = np.zeros((len(z), len(v), len(v)), complex)
    for model in data.channels:
        left, right = (model.states(k % 1, Window.of_all(data.bands)).valence for k in (points, points + q))
        densities = PairGrid(model.basis.gset, miller + np.floor(q).astype(int), shifted=True).between(
            left, right, q % 1, 2**20
        )
        for k in range(len(points)):
            rho, (lower, upper) = densities(k, k), (left.energies[k][:, None], right.energies[k])
            f, g = ((1 - np.tanh((energies - level) / 0.0018375 / 2)) / 2 for energies in (lower, upper))
            chi += np.einsum(
                "nmg,nmh,wnm->wgh", rho, rho.conj(), (f - g) / (z[:, None, None] + lower - upper), optimize=True
            )
    eps = np.eye(len(v)) - v[:, None] * chi * data.electrons_per_state / (data.crystal.volume * len(points))
    return 1 / np.linalg.inv(eps)[:, own, own], eps[:, own, own]


@pytest.mark.parametrize(
    ("name", "q"),
    [
        ("skew", (0.27, 0.1, 0.13)),
        ("mgo-paw", (0.2, 0.0, 1.3)),
        slow("si-sym", (0.0, 0.21, 0.21)),
        slow("sias-soc", (0.21, 0.21, 0.21)),
        slow("h3-magnet", (0.4, 0.2, 0.1)),
        slow("h3-noncollinear", (0.4, 0.2, 0.1)),
        slow("fe-soc", (0.23, 0.23, 0.0)),
        slow("skew-us-soc", (0.3, 0.1, 0.2)),
    ],
)
def test_it_is_the_literal_sum(prepared, name, q):
    path, keys = prepared(name, s_bands=1e-4, **IP), {"interp_grid": (3, 3, 3), **KEYS}
    if name not in ("si-sym", "sias-soc"):
        keys["use_symmetry"] = False
    result = simple.loss_spectrum(path, momentum=q, local_field_cutoff=3.0, **keys)
    with_fields, without = literal(path, (3, 3, 3), q, 3.0, simple.ip_spectrum(path, **keys).fermi_energy / RY)
    assert distance(with_fields - 1, without - 1) > 0.04
    # With time reversal our antiresonant half has the k-points -k - q, so only the absorption is the same sum.
    assert distance(result.eps[0].imag, with_fields.imag) < 0.02
    assert distance(result.eps_independent[0].imag, without.imag) < 0.02
    np.testing.assert_allclose(result.loss, -(1 / result.eps).imag, atol=1e-10)


@pytest.mark.parametrize("name", ["si", slow("mgo-us"), slow("ag")])
def test_a_small_momentum_joins_the_optical_spectrum(prepared, monkeypatch, name):
    """Both by k·p theory, and from the overlaps of the states at k and k + q."""
    monkeypatch.setattr(transfer, "NEARLY_VERTICAL", 1e-4)
    path = prepared(name, num_cond=8, **IP)
    keys = {**KEYS, "interp_grid": (6, 6, 6) if name == "ag" else (4, 4, 4), "wmin": 0.1, "drude_degauss": 0.03}
    optical = simple.ip_spectrum(path, **keys).eps_total[:, 0, 0]
    vertical, small = (
        simple.loss_spectrum(path, momentum=(0, q, q), local_field_cutoff=3.3, **keys) for q in (1e-5, -0.001)
    )
    assert distance(vertical.eps_independent[0], optical) < 2e-3 and distance(vertical.eps[0], optical) > 0.01
    assert distance(small.eps_independent[0], optical) < 0.01 and distance(small.eps[0], vertical.eps[0]) < 0.01


def test_the_command_writes_its_table_and_at_no_momentum_the_optical_files_too(shell):
    shell.use("si").run("simple", s_bands=0.003, **IP)
    log = shell.run("simple-ip", momentum=(0, 0.25, 0.25), local_field_cutoff=3.0, interp_grid=(4, 4, 4), **KEYS)
    result, table = shell.results().loss, np.loadtxt("si.eps_q.dat")
    assert [line[0] for line in Path("si.eps_q.dat").read_text().splitlines()[:3]] == ["#", "#", " "]
    pairs = (result.eps[0], result.loss[0]), (result.eps_independent[0], result.loss_independent[0])
    expected = [result.energies, *(column for eps, loss in pairs for column in (eps.real, eps.imag, loss))]
    np.testing.assert_allclose(table.T, expected, atol=1e-6)
    assert not Path("si.eps_tot_im.dat").exists() and "error of the k-grid" in log
    # The non-local potential and the missing bands leave a tenth of the sum rule out.
    assert 0.85 < result.f_sum[0] < 1.05 and 15 < result.energies[result.loss[0].argmax()] < 22
    log = shell.run("simple-ip", local_field_cutoff=3.0, interp_grid=(4, 4, 4), **KEYS)
    assert "other files have no local fields" in log
    assert distance(shell.results().loss.eps_independent[0], shell.results().ip.eps_total[:, 0, 0]) < 2e-3


def test_local_fields_keep_the_sum_rule_of_the_loss_function(prepared):
    path = prepared("skew", s_bands=1e-4, **IP)
    keys = {"interp_grid": (2, 2, 2), "wmax": 8.0, "nw": 1601, "inter_broadening": 0.05, "line_shape": "gaussian"}
    result = simple.loss_spectrum(path, momentum=(0.3, 0.1, 0.0), local_field_cutoff=3.0, **keys)
    data, omega = load(path), result.energies / RY
    whole = np.pi / 2 * 16 * np.pi * data.electrons / data.crystal.volume
    for values in (result.loss, result.loss_independent, result.eps.imag):
        assert omega[1] * (omega @ values[0]) / whole == pytest.approx(result.f_sum[0], rel=2e-3)


@pytest.mark.slow
@expects("The band window cuts through a degenerate")
def test_the_static_constant_with_local_fields_is_that_of_the_rpa_screening(prepared):
    """That RPA is held to ph.x in tests/screening. Its own high bands add about 1 %."""
    rpa = {"w_type": 2, "rpa_kgrid": (4, 4, 4), "rpa_qgrid": (1, 1, 1), "rpa_cutoff": 6.0}
    screening = load(prepared("si", num_val=1, num_cond=1, s_product=1.0, **rpa)).screening
    keys = {"interp_grid": (4, 4, 4), "interp_shift": (0.5, 0.5, 0.5), "nw": 2, "inter_broadening": 0.003, "wmax": 0.01}
    result = simple.loss_spectrum(prepared("si", **IP), local_field_cutoff=6.0, **keys)
    assert result.eps[0, 0].real == pytest.approx(screening.epsilon[0, 0], rel=0.015)


@pytest.mark.slow
def test_other_lattice_vectors_and_two_ranks_give_the_same(prepared):
    keys = {**KEYS, "local_field_cutoff": 3.0, "interp_grid": (4, 4, 4)}
    paths = [prepared(name, num_cond=4, **IP) for name in ("si", "si-skewed")]
    momenta = [load(path).crystal.cell @ (0.3, 0.1, 0.0) / (2 * np.pi) for path in paths]
    usual, skewed = (simple.loss_spectrum(path, momentum=q, **keys) for path, q in zip(paths, momenta, strict=True))
    assert distance(skewed.eps, usual.eps) < 0.03
    folder = paths[0].parents[1]
    done = launch("simple-ip", folder, ranks=2, prefix="si", momentum=tuple(momenta[0].tolist()), **keys)
    assert distance(simple.load_results(folder / "si.results.h5").loss.eps, usual.eps) < 1e-4, done.stdout


@pytest.mark.slow
def test_the_loss_of_a_sheet_does_not_depend_on_its_vacuum(prepared):
    keys, losses = {**KEYS, "local_field_cutoff": 1.5, "wmax": 0.6}, []
    for name, shape, q in (("bn", (6, 6, 1), (1 / 6, 0, 0)), ("bn-tall", (1, 6, 6), (0, 1 / 6, 0))):
        path = prepared(name, s_bands=0.003, **IP)
        result = simple.loss_spectrum(path, momentum=q, interp_grid=shape, **keys)
        losses.append(result.loss * load(path).geometry.sheet.height)
    assert distance(*losses) < 0.1  # at this cutoff the gaps of the two runs differ by 0.1 eV


def test_what_cannot_be_computed_is_refused(prepared):
    with pytest.raises(simple.SimpleError, match="crosses the vacuum"):
        simple.loss_spectrum(prepared("h2-sheet", s_bands=0.05, **IP), momentum=(0.1, 0, 0.2))
    path = prepared("skew", s_bands=1e-4, **IP)
    with pytest.raises(simple.SimpleError, match="Call loss_spectrum"):
        simple.ip_spectrum(path, momentum=(0.1, 0, 0))
    with pytest.raises(simple.SimpleError, match="Lower local_field_cutoff"):
        simple.loss_spectrum(path, local_field_cutoff=100.0, interp_grid=(1, 1, 1), max_memory=1.0)

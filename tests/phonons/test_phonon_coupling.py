"""The phonons, the matrix elements and the sums over the bands, against Quantum ESPRESSO and against literal sums."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from fast_gw import system_of
from ph_runs import call, coupling_of, finished, needs_ph_x, ph_input, scf_input
from pw_inputs import with_keys

from simple.arrays import abs2
from simple.crystal.wedge import wedge
from simple.phonons.bands import Bands, EnergyWindow
from simple.phonons.high_bands import HighBands
from simple.phonons.polar import polar_modes
from simple.phonons.self_energy import Initial, debye_waller
from simple.phonons.transport import transport
from simple.qe_reader.ph_dyn import read_dyn
from simple.runtime.context import Context
from simple.states.constants import LOW_BAND_CUTOFF
from simple.system.filling import Filling
from simple.units import RY_PER_CM

pytestmark = [needs_ph_x, pytest.mark.slow]
K = np.array([0.3, 0.2, 0.1])


def test_a_triclinic_crystal_has_the_elements_of_ph_x_and_the_phonons_of_matdyn_x(tmp_path, tmp_path_factory):
    """One test has it all, since the run takes some seconds."""
    folder = finished("triclinic", tmp_path_factory.getbasetemp())
    coupling, rpa = coupling_of("triclinic", folder)
    (solver,), crystal = rpa.solvers, coupling.state.crystal
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)

    call("q2r", "&input fildyn = 'dyn', zasr = 'simple', flfrc = 'fc' /\n", tmp_path)
    points = np.array([[0, 0, 1 / 3], [0, 0, 1e-4]])
    rows = "\n".join(" ".join(map(str, q)) for q in points)
    call("matdyn", f"&input asr = 'simple', flfrc = 'fc', q_in_cryst_coord = .true. /\n2\n{rows}\n", tmp_path)
    theirs = np.array(re.findall(r"=\s*(\S+) \[cm-1\]", (tmp_path / "matdyn.modes").read_text()), float).reshape(2, 6)
    ours = RY_PER_CM * coupling.lattice(points).frequencies
    np.testing.assert_allclose(ours[:, 3:], theirs[:, 3:], atol=0.5)

    # Sound has a speed, though the symmetry of this crystal would allow ω² ∝ q.
    longer, shorter = coupling.lattice(np.outer([0.002, 0.004], [0.3, 0.2, 1])).frequencies[:, :3]
    np.testing.assert_allclose(shorter, 2 * longer, rtol=0.02)

    # Lyddane, Sachs and Teller, along one direction.
    q = points[1] @ crystal.reciprocal
    epsilon = coupling.lattice.dipoles.epsilon
    ratio = np.prod(ours[1, 3:] / (RY_PER_CM * coupling.lattice(np.zeros((1, 3))).frequencies[0, 3:])) ** 2
    assert q @ (epsilon + polar_modes(coupling.lattice).static) @ q / (q @ epsilon @ q) == pytest.approx(
        ratio, rel=1e-3
    )
    assert ratio > 1.05

    nscf = scf_input("triclinic").replace("'scf'", "'nscf'").rpartition("K_POINTS")[0]
    call(
        "pw",
        with_keys(nscf, system="nbnd = 8", electrons="diago_full_acc = .true.")
        + "K_POINTS crystal\n1\n0.3 0.2 0.1 1\n",
        tmp_path,
    )
    ahc = ", trans = .false., electron_phonon = 'ahc', ahc_nbnd = 4, ahc_dir = 'ahc/', skip_upperfan = .true."
    call("ph", ph_input("triclinic", ahc).replace("'dyn'", "'unused.xml'"), tmp_path)
    q = read_dyn(folder / "dyn2").points[0] @ crystal.cell.T / crystal.alat
    initial, final = (coupling.ritz_states(solver.states(k % 1, 10.0), slice(4)) for k in (K, K + q))
    expected = np.fromfile(tmp_path / "ahc/ahc_gkk_iq2.bin", complex).reshape(6, 4, -1)[..., :4].swapaxes(1, 2)
    as_computed = replace(coupling.lattice.dipoles, charges=read_dyn(folder / "dyn1").born_charges)  # as ph.x has them
    found = coupling.elements(final, initial, replace(coupling.potential, dipoles=as_computed)(q[None])[0])
    assert np.linalg.norm(abs(found) - abs(expected)) < 1e-4 * np.linalg.norm(expected)


def test_the_low_and_the_high_bands_add_up_to_the_sum_over_all(tmp_path_factory):
    """The literal sums have every band of the plane waves."""
    coupling, rpa = coupling_of("silicon", finished("silicon", tmp_path_factory.getbasetemp()))
    (solver,) = rpa.solvers
    q = np.array([[0.1, 0.25, 0.4]])
    modes = coupling.lattice(q)
    u = modes.displacements[0]
    at_rest, local = coupling.potential(np.vstack([np.zeros(3), q]))
    here, there = (coupling.ritz_states(solver.states(k, 9.0), slice(None)) for k in (K, K + q[0]))
    own = here.select(slice(4))
    fan = (
        abs2(np.tensordot(u, coupling.elements(there, own, local), (0, 0))) / (own.energies - there.energies[:, None])
    ).sum(axis=(0, 1))
    g = coupling.elements(here, own, at_rest).reshape(2, 3, -1, 4)
    exact = solver.states(K, 9.0)
    functions = exact.functions(slice(None))[0]
    p = np.einsum(
        "gm,gb,gn->bmn", functions.conj(), (K + exact.miller) @ coupling.state.crystal.reciprocal, functions[:, :4]
    )
    squares = np.einsum("kav,kbv->kab", u.reshape(2, 3, 6).conj(), u.reshape(2, 3, 6)).real
    rigid = -np.einsum("kab,kamn,bmn->n", squares, g.conj(), p).imag

    window = EnergyWindow(own.energies[0] - 0.01, own.energies[3] + 0.05)
    initial = Initial.of(coupling, solver.states(K, LOW_BAND_CUTOFF), window, at_rest)
    final = solver.states(K + q[0], LOW_BAND_CUTOFF)
    low = coupling.ritz_states(final, window.low_bands(final.energies))
    strengths = abs2(np.tensordot(u, coupling.elements(low, initial.states, local), (0, 0))).sum(axis=0)
    ours = window.lowness(low.energies) @ (strengths / (own.energies - low.energies[:, None]))
    ours += debye_waller(initial.low_curvature, modes.displacements).sum(axis=(0, 1))
    of_high_bands = HighBands(coupling, solver.hamiltonian, window).shifts(initial, final)[:, 0]
    np.testing.assert_allclose(ours + of_high_bands, fan + rigid, atol=0.01 * abs(rigid).max())
    assert abs(of_high_bands).max() > 0.05 * abs(rigid).max()


def test_an_added_potential_moves_with_the_atoms(tmp_path_factory):
    coupling, _ = coupling_of("silicon", finished("silicon", tmp_path_factory.getbasetemp()))
    plain = coupling.potential
    miller = np.array([[1, 1, 1], [-1, -1, -1]])
    change = (plain.with_moving(miller, np.array([0.01, 0.01]))(np.zeros((1, 3))) - plain(np.zeros((1, 3))))[0]
    slope = 0.02 * np.outer(miller[0] @ plain.crystal.reciprocal, np.sin(2 * np.pi * plain.places @ miller[0]))
    np.testing.assert_allclose(change.reshape(2, 3, -1).sum(axis=0), slope, atol=1e-5)


def test_a_stretch_of_the_bands_raises_the_coupling_and_leaves_the_resistivity(tmp_path_factory, monkeypatch):
    """It is a change of the unit of the electrons' energy, which the resistivity does not have."""
    monkeypatch.setattr("simple.phonons.transport.SURFACE_STATES", 24)
    folder = finished("metal", tmp_path_factory.getbasetemp())
    coupling, rpa = coupling_of("metal", folder)
    system = system_of(folder / "out/si.save")
    level = Filling.of(system).fermi_level
    grid = wedge((16, 16, 16), rpa.symmetry, rpa.basis_points, coupling.state.crystal.reciprocal)

    def stretched(slope):
        def correction(levels):
            return level + slope * (levels.energies - level), np.full(levels.energies.shape, slope)

        bands = Bands(system.models[0], 4, correction, 0, level)
        found = transport(coupling, bands, grid, bands.energies(grid.points, 4, Context())[1], Context())
        return found.couplings.mean(), found.resistivity(np.array([300.0]))[0][0]

    np.testing.assert_allclose(np.divide(stretched(1.3), stretched(1.0)), [1.3, 1], rtol=0.1)

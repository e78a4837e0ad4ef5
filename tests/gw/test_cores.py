"""The atoms, and the exchange with their cores."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from fast_gw import lowest_states, ritz_rpa, system_of
from support import RY

from simple.gw import cores
from simple.jobs.gw.start import with_cores
from simple.kohn_sham import atom
from simple.kohn_sham.atom import MESH, Atom
from simple.kohn_sham.functionals import BUILT_IN
from simple.kohn_sham.potential import channel_potentials, local_potential
from simple.runtime.context import Context

LDA = BUILT_IN["PZ"]


def silicon(shell):
    return ritz_rpa(shell.use("si").save)


@pytest.mark.skipif(not shutil.which("ld1.x"), reason="needs ld1.x")
@pytest.mark.parametrize(
    "element, number, shells, functional", [("O", 8, "[He] 2s2 2p4", "PZ"), ("Zn", 30, "[Ar] 3d10 4s2", "PBE")]
)
def test_without_the_trap_the_levels_are_those_of_ld1(tmp_path, element, number, shells, functional):
    text = f"&input atom='{element}', config='{shells}', dft='{functional}', rel=1 /\n"
    log = subprocess.run("ld1.x", input=text, text=True, capture_output=True, cwd=tmp_path).stdout
    levels = {(int(n), int(l)): float(e) for n, l, e in re.findall(r"^ +(\d) (\d) +\w\w 1\(.*\) +(\S+)", log, re.M)}
    found = atom.all_electron_atom(number, BUILT_IN[functional], free=atom.neutral_shells(number))
    assert set(levels) == set(found.occupations)
    for shell, energy in levels.items():  # the regular approximation errs by α² E² / 4
        assert found.energies[shell] == pytest.approx(energy, abs=1e-3 + 0.003 * abs(energy) + (energy / 137) ** 2 / 4)


def test_the_exchange_of_hydrogenic_shells_is_that_of_their_slater_integrals():
    """In units of Z hartree, F⁰(1s, 1s) = 5/8, G¹(1s, 2p) = 112/2187, F⁰(2p, 2p) = 93/512, F²(2p, 2p) = 45/512."""
    z = 6.0
    orbitals = {
        (1, 0): 2 * z**1.5 * MESH * np.exp(-z * MESH),
        (2, 1): z**2.5 * MESH**2 * np.exp(-z * MESH / 2) / 24**0.5,
    }
    ion = Atom({(1, 0): 2.0, (2, 1): 6.0}, {}, orbitals)
    slater = -2 * (3 * ion.density / np.pi) ** (1 / 3)
    for shell, in_hartree in ((1, 0), 5 / 8 + 112 / 2187), ((2, 1), 112 / 2187 / 3 + (93 + 45 * 2 / 5) / 512):
        expected = -2 * z * in_hartree - atom.integral(slater * orbitals[shell] ** 2)
        assert cores.exchange_beyond_functional(ion, [shell], LDA)[0, 0] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    "number, electrons, shells",
    [(14, 4, "3s 3p"), (31, 13, "3d 4s 4p"), (31, 21, "3s 3p 3d 4s 4p"), (79, 19, "5s 5p 5d 6s"), (14, 4.5, "")],
)
def test_the_valence_is_made_of_the_highest_shells_that_fit(number, electrons, shells):
    valence = atom.valence_shells(atom.all_electron_atom(number, LDA), electrons) or {}
    assert {f"{n}{'spdf'[l]}" for n, l in valence} == set(shells.split())


def test_a_pseudo_atom_has_the_levels_and_the_tails_of_the_true_one(shell):
    system, _ = silicon(shell)
    whole, smooth = cores.atoms_of(system.run.state.pseudopotentials[0], system.functional())
    for each in smooth.occupations:
        assert RY * smooth.energies[each] == pytest.approx(RY * whole.energies[each], abs=0.06)
        np.testing.assert_allclose(*(abs(one.orbitals[each][MESH > 2.5]) for one in (smooth, whole)), atol=5e-3)


@pytest.mark.slow
def test_a_potential_that_is_not_of_its_atom_gets_no_correction(shell):
    system, _ = silicon(shell)
    state = system.run.state
    (pseudo,) = state.pseudopotentials
    for change in {"element": "Ge", "valence": 4.5}, {"strength": 3 * pseudo.strength}:
        term, unfit = cores.core_exchange(replace(state, pseudopotentials=(replace(pseudo, **change),)), LDA)
        assert unfit and not term.projector_count


@pytest.mark.slow
def test_in_a_crystal_the_trap_and_the_window_do_not_matter(shell, monkeypatch):
    system, rpa = silicon(shell)
    states = lowest_states(rpa, (2, 2, 2), 16, slice(0, 8))
    operators = system.gw_operators(states.grids)

    def shifts():
        term, _ = cores.core_exchange(system.run.state, system.functional())
        return RY * replace(operators, cores=term).of_cores(states, Context())

    usual = shifts()
    monkeypatch.setattr(atom, "TRAP_RADIUS", 5.5)
    monkeypatch.setattr(cores, "CORE_RADIUS", 1.2)
    assert np.ptp(usual) > 0.1
    change = shifts() - usual
    np.testing.assert_allclose(change[:, 4], change[0, 3], atol=0.03)  # of the gaps from the top at Γ


@pytest.mark.slow
def test_three_kinds_of_oxygen_get_alike_shifts(shell):
    """They come from the same core, but by way of the file's orbitals for the ultrasoft and the PAW one."""
    shifts = []
    for name in "mgo-norm", "mgo-us", "mgo-paw":
        system, rpa = ritz_rpa(shell.use(name).save)
        states = lowest_states(rpa, (1, 1, 1), 16, slice(0, 4), cutoff=10.0)
        operators = system.gw_operators(states.grids)
        term, unfit = cores.core_exchange(operators.state, LDA, rpa.solvers[0].transformation if shifts else None)
        assert not unfit
        shifts.append(RY * np.diff(replace(operators, cores=term).of_cores(states, Context())[0, :2])[0])
    assert np.ptp(shifts) < 0.3 * abs(np.mean(shifts))


@pytest.mark.slow
def test_the_ions_do_not_depend_on_the_functional_of_the_run(shell, monkeypatch):
    """Magnesium has a core correction. What Σ leaves of the local potential is then that of the LDA, which made it."""
    system, ctx = system_of(shell.use("mgo-norm").save), Context()
    state, rpa = system.run.state, system.ritz_rpa([4])
    grids = rpa.grids(rpa.stars((1, 1, 1), np.zeros(3), rpa.transfers((1, 1, 1))), 6.0, ctx)
    left = []
    for functional in (LDA, BUILT_IN["PBE"]):
        monkeypatch.setattr(type(system), "functional", lambda _, functional=functional: functional)
        operators, _ = with_cores(system.gw_operators(grids), system, rpa, ctx)
        (whole,) = channel_potentials(state, local_potential(state, system.density, functional), operators.gset)
        left.append(whole - operators.v_xc[0].potential)
    np.testing.assert_allclose(*left, atol=1e-9)

"""The save folder of a supercell, made from that of a small cell on the k-points that fold into its own.

A state of the small cell at k is a state of the supercell at K if k - K is a reciprocal vector of the supercell. Its
wave k + g is then the wave K + G with G = n (k + g) - K, in the crystal coordinates of each cell. pw.x would give the
same states, but for their mixing within degenerate levels. This serves norm-conserving runs with one spin channel.
"""

import copy
import shutil
from xml.etree import ElementTree

import numpy as np
from scipy.io import FortranFile

from simple.arrays import grid_indices
from simple.crystal.gvectors import GSet, sphere
from simple.crystal.kgrid import grid_points
from simple.kohn_sham.ground_state import symmetry_of
from simple.kohn_sham.saved_states import SavedStates, unfold
from simple.qe_reader.run import SaveFolder
from simple.qe_reader.setup import XML_NAME
from simple.runtime.parallel import Comm
from simple.units import HARTREE_RY


def _text(values):
    return " ".join(f"{value:.15e}" for value in np.ravel(values))


def _enlarge_cell(output, crystal, repeats):
    structure = output.find("atomic_structure")
    for axis, vector in zip("123", repeats[:, None] * crystal.cell, strict=True):
        structure.find(f"cell/a{axis}").text = _text(vector)
    positions = structure.find("atomic_positions")
    atoms = list(positions)
    for cell in grid_indices(repeats)[1:]:
        for atom, position in zip(atoms, crystal.positions, strict=True):
            positions.append(image := copy.deepcopy(atom))
            image.text = _text((position + cell) @ crystal.cell)
    structure.set("nat", str(len(positions)))
    for tag in ("fft_grid", "fft_smooth"):
        grid = output.find(f"basis_set/{tag}")
        for axis, repeat in zip("123", repeats, strict=True):
            grid.set(f"nr{axis}", str(repeat * int(grid.get(f"nr{axis}"))))


def _write_density(run, repeats, reciprocal, target):
    """Return the number of its G."""
    density, miller = run.density(), sphere(reciprocal, run.state.ecutrho**0.5)
    values = np.zeros(len(miller), complex)
    values[GSet(miller, reciprocal).index(density.gset.miller * repeats)] = density.charge
    with FortranFile(target / "charge-density.dat", "w") as file:
        for record in (np.int32([0, len(miller), 1]), reciprocal, miller.astype("i4"), values):
            file.write_record(record)
    return len(miller)


def _write_states(states, repeats, point, bands, path):
    """Write the lowest bands at a k-point of the supercell, and return their energies and their number of waves."""
    state, small_points = states.state, states.klist.points
    reciprocal = state.crystal.reciprocal / repeats[:, None]
    offsets = small_points * repeats - point
    folded = np.flatnonzero(abs(offsets - np.rint(offsets)).max(axis=1) < 1e-6)
    energies = states.energies[folded]
    lowest = np.argsort(energies.ravel(), kind="stable")[:bands]
    if len(folded) != repeats.prod() or energies.ravel()[lowest[-1]] > energies[:, -1].min() + 1e-6:
        raise SystemExit("The small cell lacks k-points or bands for this supercell.")
    waves = GSet(sphere(reciprocal, state.ecutwfc**0.5, point), reciprocal)
    slots = [waves.index(states.gset.miller * repeats + np.rint(offsets[k]).astype(int)) for k in folded]
    functions = [states[k] for k in folded]
    with FortranFile(path, "w") as file:
        file.write_record(np.int32(1), point @ reciprocal, np.int32([1, 0]), np.float64(1))
        file.write_record(np.int32([len(waves), len(waves), state.components, bands]))
        file.write_record(reciprocal)
        file.write_record(waves.miller.astype("i4"))
        for k, band in zip(*np.unravel_index(lowest, energies.shape), strict=True):
            coefficients = np.zeros((state.components, len(waves) + 1), complex)  # the last takes those outside
            coefficients[:, slots[k]] = functions[k][..., band].T
            file.write_record(coefficients[:, :-1].ravel())
    return energies.ravel()[lowest], len(waves)


def fold(source, target, repeats, grid, bands):
    """Write the save folder `target`, with so many bands on an unshifted grid of the supercell."""
    run, repeats = SaveFolder.open(source), np.array(repeats)
    state, crystal = run.state, run.state.crystal
    klist = unfold(state, lambda: symmetry_of(state, run.density(), ()), None)
    gset = GSet.covering(crystal.reciprocal, state.ecutwfc, klist.points)
    states = SavedStates(state, run.waves, klist, gset, 0, slice(0, state.energies.shape[2]), Comm())
    reciprocal, electrons = crystal.reciprocal / repeats[:, None], state.electrons * repeats.prod()

    target.mkdir(parents=True)
    tree = ElementTree.parse(source / XML_NAME)
    for node in tree.findall("output/atomic_species/species/pseudo_file"):
        shutil.copy(source / node.text.strip(), target)
    _enlarge_cell(tree.find("output"), crystal, repeats)
    tree.find("output/basis_set/ngm").text = str(_write_density(run, repeats, reciprocal, target))

    table = tree.find("output/band_structure")
    template, points = table.find("ks_energies"), grid_points(grid)
    for node in (*table.findall("ks_energies"), table.find("starting_k_points")):
        table.remove(node)
    for tag, value in {"nbnd": bands, "nelec": electrons, "nks": len(points)}.items():
        table.find(tag).text = str(value)
    for number, point in enumerate(points - np.floor(points + 0.5), 1):
        energies, waves = _write_states(states, repeats, point, bands, target / f"wfc{number}.dat")
        table.append(entry := copy.deepcopy(template))
        entry.find("k_point").text = _text(point @ reciprocal * crystal.alat / (2 * np.pi))
        entry.find("npw").text = str(waves)
        entry.find("eigenvalues").text = _text(energies / HARTREE_RY)
        entry.find("occupations").text = _text(np.arange(bands) < electrons / state.electrons_per_state)
    tree.write(target / XML_NAME)

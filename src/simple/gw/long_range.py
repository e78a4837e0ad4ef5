"""What a sum over a q-grid misses of an interaction that diverges at q + G = 0.

Only m = n has a pair density there. So the missing part is one number for the bare interaction, and one for the static
screened one. It lowers a filled state by the bare one, and the correlation moves a state by ± half their difference.

A crystal has 1 / (q·M·q), with the macroscopic dielectric tensor M. The sum misses the Madelung constant of the
supercell in that medium (Gygi and Baldereschi, PRB 34, 4405 (1986)), and what is left falls as 1/Nq.
A metal screens all of it, at the frequency of its plasmon, and so all its states move alike.
In a sheet W changes within one cell of the grid, and depends on how thick a state is. There each state's own charge,
as a function of the height, feels the mean of W over the nearest cells, as in the BSE. A molecule misses nothing,
and neither does a wire, whose interaction has the right value at q = 0.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simple.arrays import Array, Operator
from simple.crystal.gvectors import GSet, sphere
from simple.crystal.reduction import reduction
from simple.device import Device, to_host
from simple.gw.levels import Multiplets
from simple.gw.near_gamma import Dielectric, dispersion_of, near_gamma
from simple.runtime.context import Context
from simple.screening import dyson
from simple.screening.base import UNSCREENED, Screening
from simple.screening.coulomb import Coulomb, CrystalCoulomb
from simple.screening.irreducible import IrreduciblePolarisability
from simple.screening.polarisability import Polarisability
from simple.screening.sheet import SheetCoulomb
from simple.screening.sheet_rpa import SheetRpa
from simple.states.ritz_grid import RitzGrid

_FADED = 25.0  # the exponent at which the Gaussian of the Ewald sum is cut off


@dataclass(frozen=True)
class MissedPart:
    """The energies with which the charge of a state repels itself, as numbers or as (star, band)."""

    bare: Array | float = 0.0
    screened: Array | float = 0.0
    plasmon: float = 1.0  # the one pole that stands for the frequency dependence of their difference
    exchange: Array | float = 0.0  # what `near_gamma` adds to Σx
    correlation: Array | float = 0.0  # and to Σc


def madelung(edges: Array, tensor: Array) -> float:
    """Return the value at q = 0 that makes the sum of 1 / (q·M·q) over a lattice of q equal to the integral."""
    stretched = edges @ np.linalg.cholesky(tensor)
    # The Gaussian must be wide on the lattice, in every direction.
    alpha = (np.pi / np.linalg.norm(reduction(stretched) @ stretched, axis=1).max()) ** 2 / _FADED
    squares = ((sphere(stretched, np.sqrt(_FADED / alpha)) @ stretched) ** 2).sum(axis=1)
    squares = squares[squares > 0]
    integral = 2 * np.pi**1.5 / np.sqrt(alpha) / abs(np.linalg.det(stretched))
    return float(integral - (np.exp(-alpha * squares) / squares).sum() + alpha)


def _plasmon(static: float, dynamic: float, frequency: float) -> float:
    """Return the Ω for which 1 - 1/ε = A / (Ω² + u²) has these two dielectric constants, at 0 and at a frequency."""
    ratio = (1 - 1 / dynamic) / (1 - 1 / static)
    return float(frequency * np.sqrt(ratio / (1 - ratio)))


def _tensors(chi: IrreduciblePolarisability, coulomb: Coulomb, device: Device) -> list[Array]:
    v = coulomb.bare(chi.irreducible[0].miller @ chi.crystal.reciprocal)

    def at_gamma(node: Polarisability) -> list[Array]:
        gamma = replace(node, slopes=None).on(device)
        return [dyson.macroscopic_tensor(gamma, v, frequency)[0] for frequency in (0, 1)]

    return chi.from_owner(0, at_gamma)


def _in_crystal(
    chi: IrreduciblePolarisability,
    coulomb: CrystalCoulomb,
    grid: RitzGrid,
    levels: Multiplets | None,
    prefactor: float,
    ctx: Context,
) -> MissedPart:
    static, dynamic = _tensors(chi, coulomb, grid.solver.device)
    bare, screened = (prefactor * madelung(coulomb.edges, tensor) for tensor in (np.eye(3), static))
    plasmon = _plasmon(static.trace() / 3, dynamic.trace() / 3, chi.irreducible[0].frequencies[1])
    if levels is None:
        return MissedPart(bare, screened, plasmon)
    model = Dielectric(static, dispersion_of(chi), plasmon)
    mixing = ctx.on(grid.solver.device).shared_map(
        lambda star: near_gamma(grid, star, levels.bands_at(star), model), range(len(grid.stars))
    )
    exchange, correlation = np.moveaxis(prefactor * levels.averaged(mixing), 2, 0)
    return MissedPart(bare, screened, plasmon, exchange, correlation)


def _in_metal(chi: IrreduciblePolarisability, coulomb: CrystalCoulomb, prefactor: float) -> MissedPart:
    """The plasmon is that of the longest wave on the grid, whose χ₀ has the transitions within the bands."""
    waves = [
        (q + node.miller) @ chi.crystal.reciprocal for q, node in zip(chi.stars.points, chi.irreducible, strict=True)
    ]
    interactions = [coulomb.bare(each) * each.any(axis=1) for each in waves]
    star = int(np.argmax([v.max() for v in interactions]))
    v = interactions[star]
    longest = v.argmax()
    dynamic = v[longest] / chi.from_owner(star, lambda node: dyson.screened_matrix(node, v, 1)[longest, longest].real)
    bare = prefactor * madelung(coulomb.edges, np.eye(3))
    return MissedPart(bare, screened=0.0, plasmon=_plasmon(np.inf, dynamic, chi.irreducible[0].frequencies[1]))


def _in_sheet(
    chi: IrreduciblePolarisability, coulomb: SheetCoulomb, grid: RitzGrid, levels: Multiplets, prefactor: float
) -> MissedPart:
    """Return ⟨ρ_nn|W̄ - W|ρ_nn⟩, summed over the cells of the q-grid, for the bare and for the static screened W.

    W̄ is the mean over a cell and W the value at its centre. ρ_nn(G_z) is the profile of a state across the sheet.
    """
    stars = grid.stars
    sheet = coulomb.sheet
    gamma = chi.irreducible[0]
    gset = GSet(gamma.miller, chi.crystal.reciprocal)
    column = np.linalg.norm(sheet.in_plane(gset.cartesian), axis=1) < 1e-8
    profiles = []
    for star, representative in enumerate(stars.irreducible):
        bands = levels.bands_at(star)
        states = grid.at(stars.steps[representative], bands.stop)
        densities = grid.pairs(states, states, gamma.miller[column]).densities(bands)
        profiles.append(np.array([to_host(of_band[n]) for n, of_band in enumerate(densities, bands.start)]))
    charges = np.zeros((len(gset), sum(map(len, levels.means))), np.complex64)
    charges[column] = levels.averaged(profiles).reshape(charges.shape[1], -1).T

    def energy_in(interaction: Operator) -> Array:
        return np.vecdot(charges.T, interaction(charges).T).real.reshape(len(stars), -1)

    def missed(screening: Screening, at_gamma: Operator) -> Array:
        total = energy_in(screening.mean_interaction(np.zeros(3), gset, coulomb)) - energy_in(at_gamma)
        for q, size in zip(chi.stars.points[1:], chi.stars.sizes[1:], strict=True):
            total += (
                size
                * coulomb.parts_of_mean(partial(screening.interaction, gset=gset, coulomb=coulomb), q, gset, 1.0)[1]
            )
        return prefactor * total

    static_chi = chi.static_grid()
    screening = SheetRpa(static_chi, sheet)
    bare = missed(UNSCREENED, UNSCREENED.interaction(np.zeros(3), gset, coulomb))
    screened = missed(screening, dyson.screened_interaction(static_chi.nodes[0], np.zeros(3), gset, coulomb))
    # Half a step from Γ a sheet has ε = 1 + r q.
    q = np.linalg.norm(coulomb.sides[0], axis=1).mean() / 2
    lengths = (
        sheet.height * np.tensordot(tensor - np.eye(3), sheet.in_plane(np.eye(3)), 2) / 4
        for tensor in _tensors(chi, coulomb, grid.solver.device)
    )
    static, dynamic = (1 + length * q for length in lengths)
    return MissedPart(bare, screened, _plasmon(static, dynamic, gamma.frequencies[1]))


def long_range(
    chi: IrreduciblePolarisability,
    coulomb: Coulomb,
    grid: RitzGrid,
    levels: Multiplets,
    with_mixing: bool,
    ctx: Context,
) -> MissedPart:
    """Return the missing part for the wanted bands of one spin channel. `near_gamma` is added only `with_mixing`."""
    prefactor = 8 * np.pi / (chi.crystal.volume * len(chi.stars.star))
    if isinstance(coulomb, CrystalCoulomb) and grid.smearing:
        return _in_metal(chi, coulomb, prefactor)
    if isinstance(coulomb, CrystalCoulomb):
        return _in_crystal(chi, coulomb, grid, levels if with_mixing else None, prefactor, ctx)
    return _in_sheet(chi, coulomb, grid, levels, prefactor) if isinstance(coulomb, SheetCoulomb) else MissedPart()

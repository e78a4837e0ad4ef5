"""The size and the mass of excitons, from how their amplitudes and their bands change between neighbouring k-points.

The distance r of the electron from the hole has the form factor

    F(b) = ⟨exp(ib·r)⟩ = Σ_k trace A_k† ⟨u_ck|u_c,k+b⟩ A_k+b ⟨u_v,k+b|u_vk⟩,

in which the phases of the states cancel. For a short b it is 1 - ⟨(b·r)²⟩ / 2. We take ⟨(b·r)²⟩ = 4 (F^(-½) - 1), which
is exact for the ground state of hydrogen at any b. Seven steps b give the tensor ⟨r r⟩, whose trace is the radius
squared.

The mass is that of the electron plus that of the hole. Each comes from the mean curvature of its bands over the
exciton. That is exact for parabolic bands, and makes a tightly bound exciton heavy, as it is (Mattis and Gallinar, PRL
53, 1391 (1984)).

A refined k-grid comes as several layers. Each is a part of a uniform grid, and holds a share of the weight of its
points.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2
from simple.crystal.kgrid import KGrid
from simple.crystal.nested_grid import neighbour_steps
from simple.states.bloch import Bands
from simple.states.overlaps import Overlaps

_LEAST_FORM_FACTOR = 0.3  # which gives the spread of an electron that fills the supercell of its k-grid


@dataclass(frozen=True)
class Layer:
    """The part of some excitons that lies on one uniform grid, in one spin channel.

    The bands have their corrections.
    """

    grid: KGrid
    holes: Bands
    electrons: Bands
    amplitudes: Array  # (exciton, k, c, v); the squares of all layers add up to 1
    shares: Array  # (k, c, v), or what broadcasts to it; with this share an amplitude is √share times a smooth function


def _fitted_tensors(steps: Array, values: Array) -> Array:
    """Return the symmetric T (exciton, 3, 3) with b·T·b nearest to values (step, exciton). Short steps count most."""
    weights = 1 / np.vecdot(steps, steps)[:, None] ** 2
    products = (steps[:, :, None] * steps[:, None]).reshape(-1, 9)
    return np.linalg.lstsq(weights * products, weights * values, rcond=1e-12)[0].T.reshape(-1, 3, 3)


def _tensors(layer: Layer) -> Array:
    """Return ⟨r r⟩ and the curvatures of the electron and of the hole, as (3, exciton, 3, 3), each times its weight."""
    grid = layer.grid
    amplitudes = layer.amplitudes
    weights = abs2(layer.amplitudes)
    edges = grid.edges(layer.holes.basis.gset.reciprocal)
    total = weights.sum(axis=(1, 2, 3)) + 1e-300
    holes = Overlaps(layer.holes)
    electrons = Overlaps(layer.electrons)
    roots = np.sqrt(np.broadcast_to(layer.shares, amplitudes.shape[1:]))
    roots = np.concatenate([roots, 0 * roots[:1]])  # for a missing neighbour, whose number is -1
    values = []
    for step in (steps := neighbour_steps(edges)):
        ahead, behind = (grid.numbers_of(grid.indices + sign * step) for sign in (1, -1))
        here = np.flatnonzero(ahead >= 0)
        of_electrons, of_holes = (each.between(here, ahead[here], step * grid.step) for each in (electrons, holes))
        moved = np.einsum(
            "kcd,nkdw,kvw->nkcv", of_electrons, amplitudes[:, ahead[here]], of_holes.conj(), optimize=True
        )
        overlap = (amplitudes[:, here].conj() * moved).real.sum(axis=(1, 2, 3))
        # This is what the overlap would be if only the shares changed from one point to the next.
        if_smooth = np.tensordot(weights, (roots[ahead] + roots[behind]) / np.maximum(2 * roots[:-1], 1e-9), 3)
        form_factor = np.clip(1 - (if_smooth - overlap) / total, _LEAST_FORM_FACTOR, 1)
        inner = ((ahead >= 0) & (behind >= 0))[:, None]
        bends = [inner * (e[ahead] + e[behind] - 2 * e) for e in (layer.electrons.energies, -layer.holes.energies)]
        mean_bends = np.einsum("nkcv,kc->n", weights, bends[0]), np.einsum("nkcv,kv->n", weights, bends[1])
        values.append([4 * total * (form_factor**-0.5 - 1), *mean_bends])
    return np.array([_fitted_tensors(steps @ edges, each) for each in np.swapaxes(values, 0, 1)])


def radii_and_masses(layers: Sequence[Layer], level_means: Array, periodic: Array) -> tuple[Array, Array]:
    """Return the radii √⟨r²⟩ of electron and hole about each other, and the masses M = m_e + m_h in electron masses.

    `level_means` (exciton, exciton) averages over a level. `periodic` has the directions in which an exciton can move,
    as orthonormal rows. The mass is the geometric mean along those. It is infinite if a band bends the wrong way.
    """
    spread, *curvatures = np.einsum("nm,tmab->tnab", level_means, np.sum([_tensors(layer) for layer in layers], axis=0))
    masses = np.full(len(spread), np.inf)
    if len(periodic):
        along = periodic @ np.array(curvatures) @ periodic.T
        moves = (np.linalg.eigvalsh(along) > 0).all(axis=(0, 2))
        # In Rydberg units a free electron has the curvature 2.
        masses[moves] = np.linalg.det(2 * np.linalg.inv(along[:, moves]).sum(axis=0)) ** (1 / len(periodic))
    return np.sqrt(abs(spread.trace(axis1=1, axis2=2))), masses

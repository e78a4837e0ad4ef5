"""The exchange term of the separable engine. It needs no fit: all transitions add up to one density.

The ranks divide the real-space grid and the k-points.
"""

import numpy as np

from simple.arrays import Array, dagger, flat, rows
from simple.bse.engines.isdf import SeparableProducts
from simple.bse.hamiltonian import Kernel
from simple.bse.interaction import Interaction
from simple.crystal.gvectors import GSet
from simple.kohn_sham.basis import Basis
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes
from simple.runtime.parallel import Comm
from simple.states.pairs import PairGrid, PairSum


def pair_grid(products: SeparableProducts, interaction: Interaction) -> PairGrid:
    return PairGrid(products.gset or interaction.gset, interaction.gset.miller, np.complex64)


def exchange_footprint(products: SeparableProducts, interaction: Interaction) -> Footprint:
    grid, total = pair_grid(products, interaction), 0.0
    for bands in (products.valence, products.conduction):
        on_grid = grid.values_bytes(*bands.functions.shape[1:])
        total += 3 * on_grid + 3 * bands.coefficients.nbytes  # each is copied twice on the way
    return Footprint(total, 2 * nbytes(complex, len(interaction.gset), products.charges.count))


class _AtomExchange:
    """The augmentation charges of all transitions at my k-points, and their potential."""

    def __init__(self, products: SeparableProducts, gset: GSet, my_k: slice) -> None:
        assert products.valence.atoms and products.conduction.atoms
        self._charges = products.charges
        self._waves = products.charges.on_waves(np.zeros(3), gset.cartesian)
        self._holes = rows(products.valence.atoms.projections[my_k].swapaxes(0, 1))  # (row, k v)
        self._electrons = products.conduction.atoms.projections[my_k]

    def density(self, amplitudes: Array, comm: Comm) -> Array:
        electrons = rows((self._electrons @ amplitudes).swapaxes(0, 1))
        return self._waves @ comm.sum(self._charges.total_moments(self._holes, electrons))

    def matrix_elements(self, potential: Array, valence: int) -> Array:
        """(k, c, v)"""
        on_holes = self._charges.apply((potential.conj() @ self._waves).conj(), self._holes)
        return dagger(self._electrons) @ on_holes.reshape(len(on_holes), len(self._electrons), valence).swapaxes(0, 1)


def exchange_kernel(products: SeparableProducts, interaction: Interaction, ctx: Context) -> Kernel:
    comm, holes, electrons = ctx.comm, products.valence, products.conduction
    bases = (Basis(products.gset or interaction.gset, bands.functions).divided(comm) for bands in (holes, electrons))
    pairs = PairSum(pair_grid(products, interaction), *bases)
    coulomb, my_k = interaction.exchange(), comm.share(len(interaction.grid))
    atoms = _AtomExchange(products, interaction.gset, my_k) if products.charges else None
    ket_c, bra_c = electrons.coefficients[my_k], dagger(electrons.coefficients[my_k])
    bra_v = flat(dagger(holes.coefficients[my_k]))  # (k v, function)
    ket_v = dagger(bra_v).copy()

    def one(amplitudes: Array) -> Array:
        points, _, valence = amplitudes.shape
        electron = flat((ket_c @ amplitudes).swapaxes(1, 2))  # (k v, function)
        density = pairs.density(comm.sum(electron.T @ bra_v))
        potential = coulomb * (density + atoms.density(amplitudes, comm) if atoms else density)
        on_holes = pairs.matrix(potential) @ ket_v
        smooth = bra_c @ on_holes.reshape(len(on_holes), points, valence).swapaxes(0, 1)
        return smooth + atoms.matrix_elements(potential, valence) if atoms else smooth

    def apply(amplitudes: Array) -> Array:
        result = np.zeros_like(amplitudes)
        for column in range(amplitudes.shape[-1]):
            result[my_k, ..., column] = one(amplitudes[my_k, ..., column].astype(np.complex64))
        return result

    return apply

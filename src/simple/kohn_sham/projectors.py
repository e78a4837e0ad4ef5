"""Functions on the atoms, f(r) Y_lm, in plane waves and in a basis, with their k-derivatives.

In plane waves such a function is (-i)^l F(|k+G|) R_lm(k+G) exp(-i(k+G)·τ). R_lm is the solid harmonic, a polynomial,
and F the radial transform divided by |k+G|^l. Both are smooth at k + G = 0, and so is the gradient. The constant
phases (-i)^l and exp(-ik·τ) are left out: the second cancels in any term on one atom, and the first goes into
the strength.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simple.arrays import Array, blocks, flat, real_matmul, rows, work_blocks
from simple.device import HOST, Device
from simple.kohn_sham import harmonics, radial
from simple.kohn_sham.basis import Batch
from simple.kohn_sham.waves import Waves

_IN_CACHE = 2**23  # bytes


@dataclass(frozen=True)
class SpeciesProjectors:
    positions: Array  # (atom, 3) Cartesian
    l: Array  # (radial function,)
    table: Array  # (radial function, q) F, see radial.bessel_table
    step: float = radial.TABLE_STEP  # of its q

    @cached_property
    def _pieces(self) -> Array:
        return radial.cubic_pieces(self.table)

    @cached_property
    def _single_pieces(self) -> Array:
        return self._pieces.astype(np.float32)

    @property
    def per_atom(self) -> int:
        return int((2 * self.l + 1).sum())

    def _radial(self, length: Array, cut: float, derivatives: bool, real: Any) -> tuple[Array, Array | None]:
        """Return F and dF/dq as (radial function, point), by Horner's rule.

        This is the inner loop, and so works in place.
        """
        x = np.minimum(length, cut) / self.step
        interval = x.astype(np.intp)
        x = (x - interval).astype(real, copy=False)
        inside = (length < cut).astype(real)
        c0, c1, c2, c3 = (self._single_pieces if real == np.float32 else self._pieces).take(interval, axis=-1)
        c3 *= x
        c2 += c3  # now c2 + c3 x
        value = ((c2 * x + c1) * x + c0) * inside
        if not derivatives:
            return value, None
        return value, ((2 * c2 + c3) * x + c1) * (inside / self.step)

    def forms(self, q: Array, cut: float, derivatives: bool, real: Any = np.float64) -> Array:
        """Return F R at wave vectors q (3, point), and then its gradient F ∇R + F' R q̂, as (1 or 4, projector,
        point).
        """
        length = np.sqrt(np.einsum("ap,ap->p", q, q))
        value, slope = self._radial(length, cut, derivatives, real)
        direction = (q / np.maximum(length, 1e-30)).astype(real, copy=False)[:, None] if derivatives else None
        monomials = harmonics.monomials(q, int(self.l.max())).astype(real, copy=False)
        result = np.empty((4 if derivatives else 1, self.per_atom, len(length)), real)
        starts = np.cumsum(2 * self.l + 1) - (2 * self.l + 1)
        for l in set(self.l.tolist()):
            polynomials = harmonics.polynomials(l)[: len(result)].astype(real, copy=False)
            angular = polynomials @ monomials[: polynomials.shape[-1]]  # R, then ∇R
            outward = angular[0] * direction if derivatives else None
            for n in np.flatnonzero(self.l == l):
                block = result[:, starts[n] : starts[n] + 2 * l + 1]
                np.multiply(angular, value[n], out=block)
                if slope is not None:
                    block[1:] += outward * slope[n]
        return result


@dataclass(frozen=True)
class Projectors:
    """The projectors of all atoms. Projections have one row for each (species, atom, radial function, m, spin)."""

    species: tuple[SpeciesProjectors, ...]
    cut: float  # they vanish from this |k+G| on

    @property
    def count(self) -> int:
        return sum(len(kind.positions) * kind.per_atom for kind in self.species)

    def bras(self, k: Array, g: Array, derivatives: bool, device: Device = HOST) -> Array:
        """Return ⟨β|k+G⟩, and then its k-gradient, as (1 or 4, projector, G), for Cartesian k and G."""
        result = device.xp.empty((4 if derivatives else 1, self.count, len(g)), complex)
        row = 0
        for kind in self.species:
            forms = device.put(kind.forms((k + g).T, self.cut, derivatives))
            for phases in np.exp(1j * (device.put(kind.positions) @ device.put(g).T)):
                np.multiply(forms, phases, out=result[:, row : row + kind.per_atom])
                row += kind.per_atom
        return result

    def on_waves(self, waves: Waves) -> Array:
        return self.bras(waves.k, waves.g, False, waves.device)[0]

    def reached(self, batch: Batch) -> Array:
        """Return which of my G lie within the cut at some k-point of the batch."""
        k = batch.k
        g = batch.basis.g
        squares = (g**2).sum(axis=1) + 2 * k @ g.T + (k**2).sum(axis=1)[:, None]
        return np.flatnonzero((squares < self.cut**2).any(axis=0))

    def _atom_by_atom(self, batch: Batch, near: Array, result: Array) -> None:
        """The phase of an atom goes with the basis, which leaves a real form factor and a real GEMM."""
        k = batch.k
        basis = batch.basis
        # Forms for about 2,000 wave vectors stay in cache; many atoms make the GEMM, and its length, matter more.
        for part in blocks(len(near), max(256, 2048 // len(k), min(self.count * 4, 1024))):
            g = basis.g[near[part]]
            functions = rows(basis.functions[near[part]])
            q = (k.T[:, :, None] + g.T[:, None]).reshape(3, -1)
            row = 0
            for kind in self.species:
                forms = kind.forms(q, self.cut, batch.derivatives, result.real.dtype).reshape(-1, len(g))
                for position in kind.positions:
                    phases = np.exp(1j * (g @ position)).astype(result.dtype)[:, None]
                    block = result[:, row : row + kind.per_atom]
                    block += real_matmul(forms, functions * phases if position.any() else functions).reshape(
                        block.shape
                    )
                    row += kind.per_atom

    def _all_atoms_at_once(self, batch: Batch, near: Array, result: Array) -> None:
        """This does twice the arithmetic, but reads the basis only once. That suits a GPU, and a single k-point."""
        basis = batch.basis
        per_wave = 16 * len(result) * self.count + basis.functions[:1].nbytes
        for part in work_blocks(len(near), per_wave, _IN_CACHE, like=result):
            functions = rows(basis.functions[near[part]])
            for number, k in enumerate(batch.k):
                bras = self.bras(k, basis.g[near[part]], batch.derivatives, basis.device).astype(result.dtype)
                result[:, :, number] += (flat(bras) @ functions).reshape(result[:, :, number].shape)

    def in_basis(self, batch: Batch) -> Array:
        """Return ⟨β(k)|b_i⟩, and perhaps its k-gradient, as (k, 1 or 4, projector and spin, function).

        It has the precision of the basis.
        """
        basis = batch.basis
        orders = 4 if batch.derivatives else 1
        result = basis.device.xp.zeros(
            (orders, self.count, len(batch.k), basis.spins * basis.size), basis.functions.dtype
        )
        is_thin = orders * len(batch.k) == 1
        add_to = self._all_atoms_at_once if basis.device.is_gpu or is_thin else self._atom_by_atom
        add_to(batch, self.reached(batch), result)
        by_point = basis.comm.sum(result).transpose(2, 0, 1, 3)
        return by_point.reshape(len(batch.k), orders, self.count * basis.spins, basis.size)

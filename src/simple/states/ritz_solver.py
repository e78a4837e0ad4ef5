"""The Ritz states of one spin channel at any k-point, and their velocities."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simple.arrays import Array, dagger, flat
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import Symmetry
from simple.device import HOST, Device, identity
from simple.kohn_sham.basis import Basis, Batch
from simple.kohn_sham.ground_state import GroundState
from simple.kohn_sham.hamiltonian import Hamiltonian
from simple.kohn_sham.norm_conserving import NormConserving
from simple.kohn_sham.ritz import RitzStates, ritz_states
from simple.runtime.context import Context
from simple.states.band_model import BandModel, commutator
from simple.states.constants import LOW_BAND_CUTOFF


@dataclass(frozen=True)
class RitzSolver:
    """What gives the Ritz states of one spin channel."""

    ground_state: GroundState
    symmetry: Symmetry  # all of it, which a grid may lack
    hamiltonian: Hamiltonian
    model: BandModel  # with its whole basis
    filled: int  # in a metal, the bands that may hold electrons at some k-point
    low_bands: int  # those that must be as good as the bands of pw.x
    is_rough: bool = False  # the basis of the model was made for another potential

    @property
    def crystal(self) -> Crystal:
        return self.ground_state.crystal

    @property
    def device(self) -> Device:
        """Where the states are solved, and where their pair densities are made. They are stored on the host."""
        return self.model.basis.device

    def on(self, device: Device) -> "RitzSolver":
        return self if device is self.device else replace(self, model=self.model.on(device))

    def states(self, point: Array, cutoff: float) -> RitzStates:
        (at_k,) = self.model.at_points(point[None], derivatives=False)
        _, vectors = self.model.eigenstates(at_k, min(self.low_bands, self.model.size))
        return ritz_states(self.hamiltonian, point, self.model.basis.expand(vectors), cutoff, self.is_rough)

    def at_points(self, points: Array, cutoff: float, ctx: Context) -> list[RitzStates]:
        """Return the states at some k-points, on every rank. The ranks divide the work."""
        mine = ctx.log.progress(list(points[ctx.comm.share(len(points))]), "High bands")
        return ctx.comm.joined(list(ctx.on(self.device).map(lambda point: self.states(point, cutoff), mine)))

    def velocities(self, states: RitzStates, bands: slice, bras: int) -> Array:
        """Return ⟨n|dH/dk|m⟩ as (3, n, m), for some bands m and the lowest `bras` of those as n."""
        hamiltonian = self.hamiltonian
        basis = Basis(hamiltonian.gset, states.on(self.device).on_set(hamiltonian.gset, bands, np.complex64))
        (at_k,) = Batch(basis, states.point[None], derivatives=True).at_points()
        terms = [term.in_basis(basis) for term in hamiltonian.terms.non_local]
        themselves = identity(basis.size, basis.functions)
        rest = commutator(terms, hamiltonian.overlap, at_k, states.energies[bands], themselves)
        waves = self.device.put(2 * (at_k.k + basis.g).T[:, :, None, None], np.float32)
        momentum = [dagger(flat(along * basis.functions[..., :bras])) @ flat(basis.functions) for along in waves]
        return HOST.put(np.stack(momentum) + rest[:, :bras], complex)

    @cached_property
    def at_gamma(self) -> RitzStates:
        return self.states(np.zeros(3), LOW_BAND_CUTOFF)

    @cached_property
    def transformation(self) -> NormConserving:
        return NormConserving.of(self.ground_state, self.at_gamma, self.filled)

    def norm_conserving(self, states: RitzStates) -> RitzStates:
        """Return the states in the form of which pair densities are made. Only ultrasoft and PAW ones change."""
        return self.transformation(states, self.low_bands) if self.hamiltonian.overlap else states

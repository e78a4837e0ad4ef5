"""The band model as `simple` hands it on. Rydberg atomic units."""

from dataclasses import dataclass

from simple.arrays import Array
from simple.crystal.symmetry import Symmetry
from simple.states.band_model import BandModel
from simple.states.edges import BandEdges
from simple.states.quasiparticles import StateCorrection


@dataclass(frozen=True)
class Provenance:
    """Fingerprints of what `simple` read. They are empty in a file of format 1."""

    run: str = ""  # changes with any new result of pw.x
    system: str = ""  # the crystal and the physics, whatever the k-points and the bands


@dataclass(frozen=True)
class PreparedModel:
    """The Hamiltonian in the optimal basis, which gives states at any k-point."""

    channels: tuple[BandModel, ...]  # one, or spin up and down
    symmetry: Symmetry
    basis_points: Array  # the k-points that the basis was made from
    bands: int  # at each of those
    correction: StateCorrection | None  # from a hybrid or a meta-GGA, and the keys quasiparticles and band_shift
    edges: BandEdges | None  # of the corrected bands; None if no band is whole, and from a file before format 7

    @property
    def states(self) -> int:
        """The number of states that the basis was made from."""
        return len(self.channels) * len(self.basis_points) * self.bands

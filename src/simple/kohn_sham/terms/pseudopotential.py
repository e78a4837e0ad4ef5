"""The non-local part of the pseudopotentials, β†Dβ, and the overlap S = 1 + β†qβ that goes with it.

For a norm-conserving atom D is that of the file, and q is zero. An ultrasoft or PAW atom adds ∫V Q_ij to D, so that D
differs between atoms and spins. Its D and q couple different l, so the phases (-i)^l that `projectors` leaves out
matter. With spin-orbit coupling each projector acts only on its own j (Dal Corso and Mosca Conte, PRB 71, 115106
(2005)). One matrix U, the frame, has both: U p are the projections that the textbook's D and q act on.
"""

from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, dagger
from simple.crystal.symmetry import PAULI
from simple.errors import SimpleError
from simple.kohn_sham import harmonics, radial
from simple.kohn_sham.augmentation import Charges, SpeciesCharges
from simple.kohn_sham.ground_state import GroundState, OnSite, Pseudopotential
from simple.kohn_sham.projectors import Projectors, SpeciesProjectors
from simple.kohn_sham.terms.overlap import Augmented, Overlap
from simple.kohn_sham.terms.projector_term import AtomBlocks, ProjectorTerm


def average_over_j(pseudo: Pseudopotential) -> Pseudopotential:
    """Merge each pair j = l ± ½ into one scalar projector, as pw.x does when spin-orbit coupling is off."""
    if pseudo.j is None:
        return pseudo
    if pseudo.augmentation:
        raise SimpleError(
            "A fully relativistic ultrasoft pseudopotential cannot be averaged over j.",
            "Run pw.x with lspinorb = .true., or with a scalar-relativistic pseudopotential.",
        )
    betas = []
    ls = []
    strengths = []
    n = 0
    while n < len(pseudo.l):
        l = pseudo.l[n]
        pair = slice(n, n + (2 if l else 1))
        if l and (list(pseudo.l[pair]) != [l, l] or abs(pseudo.j[pair].sum() - 2 * l) > 1e-6):
            raise SimpleError(
                "A fully relativistic pseudopotential does not list its j = l ± 1/2 projectors in pairs.",
                "Run pw.x with lspinorb = .true., or with a scalar-relativistic pseudopotential.",
            )
        weights = (2 * pseudo.j[pair] + 1) / (2 * pseudo.j[pair] + 1).sum()
        of_pair = pseudo.strength.diagonal()[pair]
        mean = weights @ of_pair
        betas.append(weights * np.sqrt(abs(of_pair / (mean or 1))) @ pseudo.beta[pair])
        ls.append(l)
        strengths.append(mean)
        n = pair.stop
    return replace(pseudo, beta=np.array(betas), l=np.array(ls), j=None, strength=np.diag(strengths))


def _projector_on_j(l: int, j: float) -> Array:
    """Return the projector on one j, as a matrix over (m, spin).

    It follows from L·σ, which is l on j = l + ½ and -(l + 1) on j = l - ½.
    """
    one = np.eye(2 * (2 * l + 1))
    l_sigma = sum(map(np.kron, harmonics.angular_momentum(l), PAULI))
    return ((l + 1) * one + l_sigma if j > l else l * one - l_sigma) / (2 * l + 1)


def strength_matrix(l: Array, j: Array | None, radial_part: Array, spins: int) -> Array:
    """Return D as a matrix over (radial function, m, spin). It couples equal l, and equal j where there is one."""
    ends = np.cumsum([0, *(spins * (2 * l + 1))])
    matrix = np.zeros((ends[-1], ends[-1]), complex)
    for a, b in np.argwhere(l[:, None] == l):
        order = int(l[a])
        if j is None:
            angular = np.eye(spins * (2 * order + 1))
        else:
            angular = _projector_on_j(order, j[a]) * (abs(j[a] - j[b]) < 1e-6)
        matrix[ends[a] : ends[a + 1], ends[b] : ends[b + 1]] = radial_part[a, b] * angular
    return matrix


def _frame(pseudo: Pseudopotential, spins: int) -> Array:
    """Return the frame U as a matrix over (radial function, m, spin)."""
    ends = np.cumsum([0, *(spins * (2 * pseudo.l + 1))])
    frame = np.zeros((ends[-1], ends[-1]), complex)
    for a, l in enumerate(pseudo.l.tolist()):
        on_j = np.eye(spins * (2 * l + 1)) if pseudo.j is None else _projector_on_j(l, pseudo.j[a])
        frame[ends[a] : ends[a + 1], ends[a] : ends[a + 1]] = 1j**l * on_j
    return frame


@dataclass(frozen=True)
class _Species:
    atoms: Array
    bare: Array  # D of the file
    frame: Array
    charges: SpeciesCharges | None

    def in_frame(self, parts: Array) -> Array:
        """Return U† M U, for matrices M (part, ..., i, j) between projectors.

        Beyond the first, the parts multiply σ_x, σ_y and σ_z.
        """
        spins = len(self.frame) // parts.shape[-1]
        in_spin = np.eye(spins)[None] if len(parts) == 1 else np.stack([np.eye(2), *PAULI])
        whole = np.einsum("p...ij,pst->...isjt", parts, in_spin).reshape(*parts.shape[1:-2], *self.frame.shape)
        return dagger(self.frame) @ whole @ self.frame

    def for_each_atom(self, matrix: Array) -> Array:
        return np.tile(matrix, (len(self.atoms), 1, 1))


class NonLocal:
    """The projectors of a crystal, and all about them that does not depend on the density."""

    def __init__(self, state: GroundState) -> None:
        steps = int(np.sqrt(state.ecutwfc) / radial.TABLE_STEP) + 1  # where the table of simple.x ends
        self._cut = np.sqrt(state.ecutrho) * (1 + 1e-9)
        self._species = []
        functions = []
        for atoms in state.atoms_by_kind:
            pseudo = state.pseudopotential_of(atoms[0])
            positions = state.crystal.positions[atoms] @ state.crystal.cell
            if not len(pseudo.l):
                continue
            pseudo = pseudo if state.spin_orbit else average_over_j(pseudo)
            table = radial.projector_table(pseudo, steps + 4)  # a cubic piece needs 4 nodes
            functions.append(SpeciesProjectors(positions, pseudo.l, table / np.sqrt(state.crystal.volume)))
            charges = SpeciesCharges.of(pseudo, positions, self._cut) if pseudo.augmentation else None
            spins = state.components
            bare = strength_matrix(pseudo.l, pseudo.j, pseudo.strength, spins)
            self._species.append(_Species(atoms, bare, _frame(pseudo, spins), charges))
        self.projectors = Projectors(tuple(functions), steps * radial.TABLE_STEP)

    def term(self, g: Array, potential: Array, one_centre: OnSite, channel: int) -> ProjectorTerm:
        """Return the term of one spin channel.

        `potential` is its local one as (part, G) on the Cartesian `g`: V, or V and B.
        """
        blocks = []
        for kind in self._species:
            block = kind.for_each_atom(kind.bare)
            if kind.charges:
                screening = kind.charges.integrals(g, potential, self._cut)
                if kind.atoms[0] in one_centre:
                    parts = slice(channel, channel + len(screening))
                    screening += np.stack([one_centre[atom][parts] for atom in kind.atoms], axis=1)
                block += kind.in_frame(screening)
            blocks.append(block)
        return ProjectorTerm(self.projectors, AtomBlocks(tuple(blocks)))

    def overlap(self) -> Overlap | None:
        charges = Charges(tuple(kind.charges for kind in self._species if kind.charges), self._cut)
        if not charges:
            return None
        multipoles = [
            kind.in_frame(kind.charges.charge_and_dipole()[None]) if kind.charges else np.zeros((4, *kind.bare.shape))
            for kind in self._species
        ]
        charge, *dipoles = (
            AtomBlocks(tuple(map(_Species.for_each_atom, self._species, (parts[n] for parts in multipoles))))
            for n in range(4)
        )
        frames = AtomBlocks(tuple(kind.for_each_atom(kind.frame) for kind in self._species))
        rows = np.concatenate(
            [np.full(len(kind.atoms) * len(kind.frame), bool(kind.charges)) for kind in self._species]
        )
        return Overlap(ProjectorTerm(self.projectors, charge), tuple(dipoles), Augmented(charges, frames, rows))

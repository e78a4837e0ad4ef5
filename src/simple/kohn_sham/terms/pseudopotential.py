"""The non-local part of the pseudopotentials, in the separable form of Kleinman and Bylander."""

from dataclasses import replace

import numpy as np

from simple.arrays import Array
from simple.crystal.symmetry import PAULI
from simple.errors import SimpleError
from simple.kohn_sham import harmonics, radial
from simple.kohn_sham.ground_state import GroundState, Pseudopotential
from simple.kohn_sham.projectors import Projectors, SpeciesProjectors
from simple.kohn_sham.terms.separable import Coupling, Separable


def average_over_j(pseudo: Pseudopotential) -> Pseudopotential:
    """Merge each pair j = l ± ½ into one scalar projector, as pw.x does when spin-orbit coupling is off."""
    if pseudo.j is None:
        return pseudo
    betas, ls, strengths, n = [], [], [], 0
    while n < len(pseudo.l):
        l = pseudo.l[n]
        pair = slice(n, n + (2 if l else 1))
        if l and (list(pseudo.l[pair]) != [l, l] or abs(pseudo.j[pair].sum() - 2 * l) > 1e-6):
            raise SimpleError(
                "A fully relativistic pseudopotential does not list its j = l ± 1/2 projectors in pairs.",
                "Run pw.x with lspinorb = .true., or with a scalar-relativistic pseudopotential.",
            )
        weights = (2 * pseudo.j[pair] + 1) / (2 * pseudo.j[pair] + 1).sum()
        own = pseudo.strength.diagonal()[pair]
        mean = weights @ own
        betas.append(weights * np.sqrt(abs(own / (mean or 1))) @ pseudo.beta[pair])
        ls.append(l)
        strengths.append(mean)
        n = pair.stop
    return replace(pseudo, beta=np.array(betas), l=np.array(ls), j=None, strength=np.diag(strengths))


def _projector_on_j(l: int, j: float) -> Array:
    """Over (m, spin). L·σ is l on j = l + ½ and -(l + 1) on j = l - ½, which gives the projector on either."""
    one = np.eye(2 * (2 * l + 1))
    l_sigma = sum(map(np.kron, harmonics.angular_momentum(l), PAULI))
    return ((l + 1) * one + l_sigma if j > l else l * one - l_sigma) / (2 * l + 1)


def _coupling(pseudo: Pseudopotential, spins: int) -> Array:
    """D over (radial function, m, spin). It couples equal l, and equal j where there is one."""
    ends = np.cumsum([0, *(spins * (2 * pseudo.l + 1))])
    matrix = np.zeros((ends[-1], ends[-1]), complex)
    for a, b in np.argwhere(pseudo.l[:, None] == pseudo.l):
        l = int(pseudo.l[a])
        if pseudo.j is None:
            angular = np.eye(spins * (2 * l + 1))
        else:
            angular = _projector_on_j(l, pseudo.j[a]) * (abs(pseudo.j[a] - pseudo.j[b]) < 1e-6)
        matrix[ends[a] : ends[a + 1], ends[b] : ends[b + 1]] = pseudo.strength[a, b] * angular
    return matrix


def nonlocal_term(state: GroundState) -> Separable:
    steps = int(np.sqrt(state.ecutwfc) / radial.TABLE_STEP) + 1  # where the table of simple.x ends
    crystal, species, couplings = state.crystal, [], []
    for kind in np.unique(state.kinds):
        atoms = state.kinds == kind
        pseudo = state.pseudopotentials[crystal.species[atoms][0]]
        if not len(pseudo.l):
            continue
        pseudo = pseudo if state.spin_orbit else average_over_j(pseudo)
        table = radial.projector_table(pseudo, steps + 4) / np.sqrt(crystal.volume)  # a cubic piece needs 4 nodes
        species.append(SpeciesProjectors(crystal.positions[atoms] @ crystal.cell, pseudo.l, table))
        couplings.append(np.tile(_coupling(pseudo, state.components), (atoms.sum(), 1, 1)))
    return Separable(Projectors(tuple(species), steps * radial.TABLE_STEP), Coupling(tuple(couplings)))

"""A separable form for the augmentation charges of pair densities.

An atom adds Σ_α f_α p† T^α p'. If real vectors x_μ give T^α ≈ Σ_μ Z_μα x_μ x_μᵀ, that is

    Σ_μ [Σ_α Z_μα f_α] (x_μ·p)* (x_μ·p'),

which has the form of `isdf`: a point at the atom, where a state has the value x_μ·p, and a fit ζ_μ that depends on q.

The error that counts is that of the actual pairs. Write p = L z with L Lᵀ = Σ_states Re(p p†). The z have unit
covariance, so the squared error over all pairs is a plain sum of squares in Lᵀ T L. The candidates z_a and z_a ± z_b
span all symmetric matrices. Orthogonal matching pursuit takes the one that lowers the error most, until it is small.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, flat
from simple.crystal.gvectors import GSet
from simple.kohn_sham.augmentation import Charges, SpeciesCharges
from simple.runtime.parallel import Comm

_UNUSED = 1e-10  # of the largest variance; keeps L regular when the states leave a projector empty
_DEPENDENT = 1e-6  # a candidate with less than this left of its squared norm is in the span of those chosen


@dataclass(frozen=True)
class AtomFit:
    """The separable form of the augmentation charges of all atoms."""

    points: Array  # (μ, 3) the atom of each, in crystal coordinates
    directions: Array  # (μ, projector) x
    weights: Array  # (μ, moment) Z
    projections: Array  # (k, row, band)

    def values(self, spins: int) -> Array:
        """Return the map (μ, spin, row) from the projections of a state to its values at the points on the atoms."""
        count, projectors = self.directions.shape
        return np.einsum("mi,st->msit", self.directions, np.eye(spins)).reshape(count, spins, projectors * spins)


def _candidates(size: int) -> Array:
    """Return the unit vectors along each axis and along both bisectors of each pair of axes, as (candidate, size)."""
    axes = np.eye(size)
    (a, b) = np.triu_indices(size, 1)
    return np.concatenate([axes, (axes[a] + axes[b]) / np.sqrt(2), (axes[a] - axes[b]) / np.sqrt(2)])


def _pursue(targets: Array, candidates: Array, allowed: float) -> list[int]:
    """Return the candidates y whose y yᵀ span the symmetric matrices `targets`, but for a squared error `allowed`."""
    gram = (candidates @ candidates.T) ** 2
    overlaps = ((candidates @ targets) * candidates).sum(axis=2)  # (target, candidate)
    noise = 1 + 1e-3 * np.random.default_rng(0).random(len(candidates))  # breaks ties alike on any machine
    error = (targets**2).sum()
    chosen = []
    while error > allowed and gram.diagonal().max() > _DEPENDENT:
        norms = gram.diagonal()
        gains = (overlaps**2).sum(axis=0) / np.where(norms > _DEPENDENT, norms, np.inf)
        best = int((gains * noise).argmax())
        if not gains[best]:
            break
        chosen.append(best)
        error -= gains[best]
        # What is left of targets and candidates is orthogonal to the one chosen.
        along_best = gram[best] / norms[best]
        overlaps = overlaps - np.outer(overlaps[:, best], along_best)
        gram = gram - np.outer(gram[best], along_best)
    return chosen


def _fit_atom(kind: SpeciesCharges, covariance: Array, metric_root: Array, allowed: float) -> tuple[Array, Array]:
    """Return the directions x as (μ, projector) and the weights Z as (μ, α) with which T^α ≈ Σ_μ Z_μα x_μ x_μᵀ."""
    factor = np.linalg.cholesky(covariance + (_UNUSED * covariance.max() + 1e-300) * np.eye(kind.per_atom))
    whitened = factor.T @ kind.weights @ factor
    candidates = _candidates(kind.per_atom)
    y = candidates[_pursue(np.tensordot(metric_root, whitened, 1), candidates, allowed)]
    overlaps = ((y @ whitened) * y).sum(axis=2)
    return y @ np.linalg.inv(factor), np.linalg.solve((y @ y.T) ** 2, overlaps.T)


def _metric_root(kind: SpeciesCharges, gset: GSet) -> Array:
    """Return an R with RᵀR = Σ_G f_α f_β, where the sum is taken as an integral over the sphere of the G set."""
    lengths, radial, same_harmonic = kind.shell_products()
    inside = lengths <= np.linalg.norm(gset.cartesian, axis=1).max()
    waves_in_shell = inside * lengths**2 * lengths[1] / abs(np.linalg.det(gset.reciprocal))
    values, vectors = np.linalg.eigh((radial * waves_in_shell) @ radial.T * same_harmonic)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def fit_atoms(charges: Charges, projections: Array, weights: Array, gset: GSet, allowed: float, comm: Comm) -> AtomFit:
    """Return the fit for states with these projections and `weights` (k, band) at my k-points.

    All atoms together may miss the squared norm `allowed`.
    """
    weighted = flat((projections * weights[:, None]).swapaxes(1, 2)).T
    share = allowed / sum(kind.atoms for kind in charges.species)
    points = []
    directions = []
    fits = []
    projector = 0
    moment = 0
    for kind, of_species in charges.by_species(weighted):
        of_species = of_species.reshape(kind.atoms, kind.per_atom, of_species[0, 0].size)
        covariances = comm.sum((of_species.conj() @ of_species.swapaxes(1, 2)).real)
        root = _metric_root(kind, gset)
        for position, covariance in zip(kind.functions.positions, covariances, strict=True):
            x, z = comm.broadcast(_fit_atom(kind, covariance, root, share))
            points.append(np.tile(gset.reciprocal @ position / (2 * np.pi), (len(x), 1)))
            directions.append(np.pad(x, ((0, 0), (projector, charges.projector_count - projector - kind.per_atom))))
            fits.append(np.pad(z, ((0, 0), (moment, charges.count - moment - len(kind.weights)))))
            projector += kind.per_atom
            moment += len(kind.weights)
    return AtomFit(np.concatenate(points), np.concatenate(directions), np.concatenate(fits), projections)

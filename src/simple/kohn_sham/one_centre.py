"""The one-centre part of D in PAW (Blöchl, PRB 50, 17953 (1994); Kresse and Joubert, PRB 59, 1758 (1999)).

Within an atom's sphere the density is known twice over: from the partial waves φ, and from the smooth ones φ̃ with the
augmentation charges. With P^L_ab = (rφ_a)(rφ_b), or (rφ̃_a)(rφ̃_b) + Q^L_ab, and the occupations ρ_ij,

    r² n_LM(r) = Σ_ij ρ_ij C^LM_ij P^L_ab(r),     D_ij = Σ_LM C^LM_ij ∫ P^L_ab v_LM dr,

where v is the Hartree and exchange-correlation potential of n. D gains the first and loses the second. The potential
of the ion is in the bare D already.

With spinors, ρ, n, v and D have four parts: the charge and the three components of the magnetisation m. A fully
relativistic dataset adds the product s_ab of its small components to P. Their spin is mirrored in the radial direction,
so their part μ of the magnetisation adds -2 r̂ (r̂·μ) to m (Dal Corso, PRB 82, 075116 (2010)).
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, blocks
from simple.kohn_sham import harmonics, radial
from simple.kohn_sham.functionals import Functional
from simple.kohn_sham.ground_state import GroundState, OnSite, Pseudopotential
from simple.runtime.parallel import Comm
from simple.units import HARTREE_RY

_POINTS_IN_CACHE = 2**14
_NO_MOMENT = 1e-12  # electrons / bohr³
_MARGIN = 3  # points beyond the sphere, so that two derivatives at its edge see their neighbours


def _interval_integrals(values: Array) -> Array:
    """Return the integral between each two neighbours of equally spaced values (..., point), from the cubic through
    four.
    """
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 1)], mode="reflect", reflect_type="odd")
    return (13 * (padded[..., 1:-2] + padded[..., 2:-1]) - padded[..., :-3] - padded[..., 3:]) / 24


@dataclass(frozen=True)
class _Side:
    """The all-electron or the smooth side of a sphere."""

    products: Array  # (LM, a, b, r) P
    core: Array
    small: Array | None  # (a, b, r) s


class _Sphere:
    """The radial mesh and the directions of one species. Fields are (spin, LM, r), and densities include r²."""

    def __init__(self, pseudo: Pseudopotential, functional: Functional, axis: Array) -> None:
        """Set up the sphere. In a noncollinear magnet, a moment counts as spin up if it has a part along `axis`."""
        assert pseudo.partial_waves and pseudo.augmentation
        waves = pseudo.partial_waves
        inner = pseudo.beta.shape[1]
        kept = slice(int(pseudo.r[0] == 0), min(inner + _MARGIN, len(pseudo.r)))  # nothing is integrated at r = 0
        self._functional = functional
        self._radial_of = pseudo.radial_function_of
        self._r = pseudo.r[kept]
        self._dr = pseudo.dr[kept]
        self._axis = axis
        self._quadrature = np.pad(radial.simpson(pseudo.dr[:inner]), (0, _MARGIN))[kept]

        orders = np.arange(waves.max_l + 1)
        self._orders = np.repeat(orders, 2 * orders + 1)
        self._gaunt = np.concatenate([harmonics.gaunt(order, pseudo.l) for order in orders.tolist()])
        degree = 3 * waves.max_l + 2 * (functional.uses_gradient and waves.max_l > 0)
        self._directions, self._weights = harmonics.sphere_quadrature(degree)
        solid = harmonics.on_directions(orders, self._directions)
        self._y = solid[0]  # (LM, direction)
        self._tangential = solid[1:] - self._orders[:, None] * self._y * self._directions[:, None]  # r ∇Y

        charges = np.zeros((len(orders), len(pseudo.l), len(pseudo.l), inner + _MARGIN))
        shared = min(len(orders), len(pseudo.augmentation.functions))
        charges[:shared, ..., :inner] = pseudo.augmentation.functions[:shared]
        true = waves.all_electron[:, kept]
        smooth = waves.pseudo[:, kept]
        smooth_core = np.zeros(len(self._r)) if pseudo.core is None else pseudo.core[kept]
        small = None if waves.small is None else waves.small[:, None, kept] * waves.small[:, kept]
        whole = true[:, None] * true + (0 if small is None else small)
        self._true = _Side(np.broadcast_to(whole, charges[..., kept].shape)[self._orders], waves.core[kept], small)
        self._smooth = _Side((smooth[:, None] * smooth + charges[..., kept])[self._orders], smooth_core, None)

    def _hartree(self, density: Array) -> Array:
        """Return v_LM = 8π / (2L + 1) ∫ n_LM(r') r_<^L / r_>^(L+1) dr', for the density (LM, r) of both spins."""
        r = self._r
        order = self._orders[:, None]
        inward, outward = np.zeros((2, *density.shape))
        inward[:, 1:] = _interval_integrals(density * r**order * self._dr).cumsum(axis=1)
        outward[:, :-1] = _interval_integrals(density / r ** (order + 1) * self._dr)[:, ::-1].cumsum(axis=1)[:, ::-1]
        return 8 * np.pi / (2 * order + 1) * (inward / r ** (order + 1) + outward * r**order)

    def _on_directions(self, by_harmonic: Array) -> Array:
        return self._y.T @ by_harmonic

    def _by_harmonic(self, values: Array) -> Array:
        return (self._y * self._weights) @ values

    def _derivatives(self, values: Array, gradient: Array | None) -> tuple[Array, Array]:
        """Return ∂f/∂ρ and ∂f/∂∇ρ in Ry, for densities (spin, direction, r). Without a gradient they are the LDA's."""
        spins = len(values)
        slope = values.reshape(spins, -1).copy()
        flux = np.zeros((spins, 3, slope.shape[1])) if gradient is None else gradient.reshape(spins, 3, -1).copy()
        for part in blocks(slope.shape[1], _POINTS_IN_CACHE):
            slope[:, part], flux[..., part] = self._functional.derivatives(slope[:, part], flux[..., part])
        return HARTREE_RY * slope.reshape(values.shape), HARTREE_RY * flux.reshape(spins, 3, *values.shape[1:])

    def _exchange_correlation(self, by_harmonic: Array, core: Array) -> Array:
        """Return v_LM = ∫ Y_LM (∂f/∂ρ - ∇·h) over the directions, with h = ∂f/∂∇ρ, for densities without the r².

        The tangential part of the divergence is moved onto Y_LM by parts.
        """
        r = self._r
        values = self._on_directions(by_harmonic) + core / len(by_harmonic)
        if not self._functional.uses_gradient:
            return self._by_harmonic(self._derivatives(values, None)[0])
        outward = np.gradient(values, r, axis=-1, edge_order=2)
        along_sphere = self._tangential.swapaxes(1, 2) @ by_harmonic[:, None] / r
        slope, h = self._derivatives(values, outward[:, None] * self._directions[..., None] + along_sphere)
        radial_flux = self._by_harmonic((h * self._directions[..., None]).sum(axis=1))
        potential = self._by_harmonic(slope) - np.gradient(r**2 * radial_flux, r, axis=-1, edge_order=2) / r**2
        return potential + ((self._tangential * self._weights) @ h).sum(axis=1) / r

    def _mirrored(self, vectors: Array) -> Array:
        """Return -2 r̂ (r̂·a), for a vector field (3, direction, r)."""
        unit = self._directions[..., None]
        return -2 * unit * (unit * vectors).sum(axis=0)

    def _noncollinear(self, charge: Array, moment: Array, core: Array) -> Array:
        """Return v and B as (4, direction, r), for n and m on the directions.

        At each point the spins are collinear along m. For the gradient correction, the two spin densities swap where
        m turns against the axis, which keeps them smooth, and they are cut off in L as the density is.
        """
        size = np.linalg.norm(moment, axis=0)
        direction = moment / np.where(size > _NO_MOMENT, size, np.inf)
        up, down = self._derivatives(np.stack([charge + core + size, charge + core - size]) / 2, None)[0]
        mean = (up + down) / 2
        splitting = (up - down) / 2
        if self._functional.uses_gradient:
            sign = np.where(np.tensordot(self._axis, direction, 1) < 0, -1, 1)
            smooth = self._by_harmonic(np.stack([charge + sign * size, charge - sign * size]) / 2)
            local = self._by_harmonic(self._derivatives(self._on_directions(smooth) + core / 2, None)[0])
            up, down = self._on_directions(self._exchange_correlation(smooth, core) - local)
            mean = mean + (up + down) / 2
            splitting = splitting + sign * (up - down) / 2
        return np.concatenate([[mean], splitting * direction])

    def _integrals(self, occupations: Array, side: _Side) -> Array:
        """Return ∫ P v_LM dr as (spin, LM, a, b), from the occupations in that shape."""
        density = np.einsum("sLab,Labr->sLr", occupations, side.products)
        if len(density) < 4:
            potential = self._hartree(density.sum(axis=0)) + self._exchange_correlation(density / self._r**2, side.core)
            return np.einsum("sLr,Labr->sLab", potential * self._quadrature, side.products)
        fields = self._on_directions(density / self._r**2)
        if side.small is not None:
            fields[1:] += self._mirrored(self._on_directions(np.tensordot(occupations[1:], side.small) / self._r**2))
        on_directions = self._noncollinear(fields[0], fields[1:], side.core)
        potential = self._by_harmonic(on_directions)
        potential[0] += self._hartree(density[0])
        integrals = np.einsum("sLr,Labr->sLab", potential * self._quadrature, side.products)
        if side.small is not None:
            on_small = self._by_harmonic(self._mirrored(on_directions[1:]))
            integrals[1:] += np.einsum("sLr,abr->sLab", on_small * self._quadrature, side.small)
        return integrals

    def strength(self, occupations: Array) -> Array:
        """Return the one-centre part of D as (spin, i, j), from the occupations of the projectors in that shape."""
        of_projector = np.eye(self._true.products.shape[1])[self._radial_of]  # (i, a)
        amounts = of_projector.T @ (occupations[:, None] * self._gaunt) @ of_projector  # (spin, LM, a, b)
        integrals = self._integrals(amounts, self._true) - self._integrals(amounts, self._smooth)
        return (self._gaunt * (of_projector @ integrals @ of_projector.T)).sum(axis=1)


def one_centre_strengths(state: GroundState, occupations: OnSite, functional: Functional, comm: Comm) -> OnSite:
    """Return the one-centre part of D for each PAW atom. The ranks divide the atoms."""
    spheres: dict[int, _Sphere] = {}
    mine = {}
    axis = np.vstack([state.starting_moments, np.zeros(3)])[0]
    for atom in sorted(occupations)[comm.share(len(occupations))]:
        kind = state.kinds[atom]
        if kind not in spheres:
            spheres[kind] = _Sphere(state.pseudopotential_of(atom), functional, axis)
        mine[atom] = spheres[kind].strength(occupations[atom])
    return {atom: strength for part in comm.gather(mine) for atom, strength in part.items()}

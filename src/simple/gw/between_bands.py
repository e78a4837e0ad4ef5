"""The self-energy between different bands at one k, which makes the states themselves change:

    Σx_nn' = -(8π / ΩNq) Σ_q Σ_(m filled) Σ_G ρ_nm(G) v(q+G) ρ_n'm(G)*,
    Σc_nn'(E) = (8π / ΩNq) ½ Σ_q Σ_mp A_nmp A_n'mp* Ω_p / (E - E_m ± Ω_p),        A_nmp = Σ_G ρ_nm(G) w_p(G)* / Ω_p.

Σc is taken as the Hermitian mean of its values at E_n and at E_n' (van Schilfgaarde, Kotani and Faleev, PRL 96, 226402
(2006)). Symmetry cannot shorten this sum as it does that of the diagonal. It only spares the poles: in place of the
poles at a turned q, the term takes the states at a turned k.
"""

from collections.abc import Iterator

import numpy as np

from simple.arrays import Array, dagger, rows
from simple.gw.exchange import long_wave_share, short_wave_densities
from simple.gw.poles import Poles
from simple.gw.self_energy import interaction_at
from simple.gw.spectrum import propagator
from simple.gw.states import GwStates
from simple.gw.step import around_gamma
from simple.kohn_sham.ritz import RitzStates
from simple.runtime.context import Context
from simple.screening.coulomb import Coulomb
from simple.screening.irreducible import IrreduciblePolarisability
from simple.states.ritz_grid import RitzGrid

_DIGITS = 10**6  # of a crystal coordinate


def _turned(grid: RitzGrid, star: int, bands: slice, q: Array) -> Iterator[tuple[RitzStates, bool]]:
    """Yield the states at an irreducible k, turned once for each member of the star of q, and if time is reversed."""
    symmetry = grid.stars.symmetry
    states = grid.at(grid.stars.steps[grid.stars.irreducible[star]], bands.stop)
    members = np.rint(_DIGITS * q @ np.linalg.inv(symmetry.on_k)) % _DIGITS
    for op in np.unique(members, axis=0, return_index=True)[1]:
        turned = states.moved(symmetry, op, states.point @ symmetry.on_k[op], grid.solver.crystal.cell)
        yield turned, bool(symmetry.reverses_time[op])


def _exchange(densities: Array, v: Array) -> Array:
    """Return -Σ_mG ρ_nm v ρ_n'm*, for ρ as (n, m, G)."""
    return -rows(densities * v) @ dagger(rows(densities))


def _correlation(densities: Array, poles: Poles, left: Array, right: Array, filled: int, gap: float) -> Array:
    """Return the sum over m and p of Σc_nn', for ρ as (n, m, G) and the energies E_n and E_m."""
    amplitudes = densities @ poles.weights.conj()
    signs = np.where(np.arange(len(right)) < filled, 1, -1)
    propagators = propagator(signs * (left[:, None] - right), poles.energies, gap).real
    at_left_energy = rows(amplitudes * signs[:, None] * poles.energies / 2 * propagators) @ dagger(rows(amplitudes))
    return (at_left_energy + dagger(at_left_energy)) / 2


def _of_long_waves(
    grid: RitzGrid, bands: slice, chi: IrreduciblePolarisability, coulomb: Coulomb, gap: float, ctx: Context
) -> Array:
    """Return Σx and Σc of one spin channel as (2, star, n, n'), without the prefactor and the element q + G = 0."""
    stars = grid.stars
    filled = grid.solver.filled

    def at_transfer(number: int) -> Array:
        q = chi.stars.points[number]
        miller = chi.irreducible[number].miller
        v, poles = interaction_at(chi, number, coulomb, real=False)
        of_exchange = v * long_wave_share((q + miller) @ chi.crystal.reciprocal, chi.cutoff)
        total = np.zeros((2, len(stars), bands.stop - bands.start, bands.stop - bands.start), complex)
        for star in range(len(stars)):
            for left, reverses_time in _turned(grid, star, bands, q):
                right = grid.at(np.rint((left.point + q) * stars.shape - stars.shift).astype(int))
                densities = np.array(list(grid.pair_densities(left, bands, right, miller)))
                exchange = _exchange(densities[:, :filled], of_exchange)
                correlation = _correlation(densities, poles, left.energies[bands], right.energies, filled, gap)
                total[:, star] += np.conj([exchange, correlation]) if reverses_time else [exchange, correlation]
        return total

    return np.sum(ctx.shared_map(at_transfer, range(len(chi.stars))), axis=0)


def between_bands(states: GwStates, chi: IrreduciblePolarisability, coulomb: Coulomb, ctx: Context) -> list[Array]:
    """Return for each spin channel Σx and Σc among its wanted bands, as (2, star, n, n').

    The diagonal is that of `gw_step`, and as there the exchange lacks its short waves.
    """
    prefactor = 8 * np.pi / (chi.crystal.volume * len(chi.stars.star))
    gap = states.edges.bottom - states.edges.top
    missed = np.moveaxis(around_gamma(states, chi, coulomb, True, ctx)[:2], 0, 2)
    matrices = []
    for grid, levels, on_diagonal in zip(states.grids, states.levels, states.split(missed), strict=True):
        summed = prefactor * _of_long_waves(grid, levels.wanted, chi, coulomb, gap, ctx)
        matrices.append(summed + np.moveaxis(on_diagonal, 2, 0)[..., None] * np.eye(on_diagonal.shape[1]))
    return matrices


def short_wave_exchange_between(
    grid: RitzGrid, bands: slice, coarse: RitzGrid, coulomb: Coulomb, cutoffs: tuple[float, float], ctx: Context
) -> Array:
    """Return the rest of Σx as (star, n, n'), with the arguments of `exchange.short_wave_exchange`."""

    def at(star: int) -> Array:
        left = grid.at(grid.stars.steps[grid.stars.irreducible[star]], bands.stop)
        terms = []
        for steps in coarse.stars.steps:
            right = coarse.at(steps, grid.solver.filled)
            densities, v = short_wave_densities(grid, left, bands, right, coulomb, cutoffs)
            terms.append(_exchange(np.array(list(densities)), v))
        return np.mean(terms, axis=0)

    return 8 * np.pi / grid.solver.crystal.volume * np.array(ctx.shared_map(at, range(len(grid.stars))))

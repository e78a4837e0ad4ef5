"""The memory and the work of χ₀ and of Σ with Ritz states, before any of those are made."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Shape, ceil_div
from simple.crystal.real_waves import is_own_opposite
from simple.crystal.stars import Stars
from simple.kohn_sham import norm_conserving
from simple.runtime.context import Context
from simple.runtime.gpu import CORE_RATE, Work
from simple.runtime.memory import Footprint, nbytes
from simple.screening.grid_sum import WAITING_BYTES
from simple.screening.imaginary_axis import BINS_AT_ONCE
from simple.screening.ritz_rpa import RitzRpa, plane_waves
from simple.states.band_shares import FEWEST_DIVIDED
from simple.states.ritz_pairs import BANDS_ON_GRID

_CALLS_PER_BAND = 20
_COMMON = 2.0  # times the low bands, about, are held by every rank
_TRANSFORM = 2.5  # products for each point of the grid and each wave along one of its axes


@dataclass(frozen=True)
class RitzFootprint:
    """Bytes on the rank that needs most. The states are held while either the sum or the self-energy works."""

    work: Work  # for a GPU
    states: float
    chi: float
    summing: float
    self_energy: float

    @classmethod
    def of(
        cls, rpa: RitzRpa, summed: Stars, q: Shape, cutoffs: tuple[float, float], frequencies: int, ctx: Context
    ) -> "RitzFootprint":
        """Return the needs of the states on some stars, and of χ₀ from those on a q-grid.

        cutoffs: of χ₀ and of the bands
        """
        cutoff, band_cutoff = cutoffs
        solver = rpa.solvers[0]
        channels = len(rpa.solvers)
        transfers = rpa.transfers(q)
        spins = solver.model.basis.spins
        volume = solver.crystal.volume
        filled = solver.filled
        threads = ctx.threads
        is_real = spins == 1 and is_own_opposite(summed.points)
        dtype = np.float32 if is_real else np.complex64
        waves = 3 + 1.1 * plane_waves(volume, cutoff)

        # 1. The states. Ultrasoft and PAW ones have a second form, with longer tails.
        is_augmented = solver.ground_state.is_augmented
        wave_cutoff = max(solver.hamiltonian.ecutwfc, norm_conserving.CUTOFF * is_augmented)
        outer = spins * plane_waves(volume, wave_cutoff)
        tails = 2 * solver.low_bands + spins * solver.model.projector_count
        bands = 1.1 * spins * plane_waves(volume, band_cutoff) + tails
        held = min(bands, _COMMON * solver.low_bands + bands / rpa.share(band_cutoff, ctx.comm).count)
        one_point = nbytes(np.complex64, bands, held) + nbytes(np.complex64, outer, min(tails, held))
        solving = nbytes(np.complex64, 6, bands, bands) + nbytes(complex, 8, outer, tails)

        # 2. The pair densities. A large cell makes them in real space, for a block of the right states at a time.
        grid = spins * volume * ((2 * wave_cutoff**0.5 + cutoff**0.5) / (2 * np.pi)) ** 3
        if bands < FEWEST_DIVIDED:
            block = held
            of_pair = bands * waves
            of_kernel = nbytes(int, outer + 2 * bands, waves) + nbytes(dtype, 5, bands, waves)
        else:
            block = BANDS_ON_GRID
            of_pair = _TRANSFORM * grid * np.cbrt(2 * waves)
            of_kernel = nbytes(dtype, 2 * (block + solver.low_bands), grid) + nbytes(np.complex64, 2, outer, block)
        one_band = 3 * one_point + of_kernel
        one_pair = one_band + min(WAITING_BYTES, nbytes(dtype, filled, block, waves))

        # 3. χ₀, of which a rank holds some q.
        matrices = 2 * frequencies if frequencies > 1 else 1
        my_transfers = ceil_div(len(transfers), ctx.comm.size)
        one_chi = nbytes(np.complex64, matrices, waves, waves)
        chi = my_transfers * one_chi
        pairs = channels * max(len(summed.distinct_for(point)[0]) for point in transfers.points[-3:])
        waiting = 2 * min(WAITING_BYTES, nbytes(dtype, pairs, filled, bands, waves))
        of_thread = BINS_AT_ONCE * (frequencies > 1) + matrices  # each is packed, and there twice
        bins = nbytes(dtype, threads * of_thread + 2 * matrices, waves, waves)
        summing = max(2 * chi + 3 * one_chi, chi + waiting + bins + threads * one_pair)

        # 4. The poles of one q come from a generalised eigenproblem, and those of all my q are kept.
        poles = nbytes(dtype, frequencies, waves, waves) * (10 * frequencies + my_transfers + 1)

        # 5. The work. For χ₀ each filled band takes a product with all others, and Σ costs twice as much.
        products = len(transfers) * pairs * filled * (3 if frequencies > 1 else 1)
        operations = products * (2 if is_real else 8) * bands * (of_pair + waves**2)
        models = 1.5 * channels * solver.model.work(1).memory  # in both precisions
        of_band = one_band + nbytes(dtype, 2 * frequencies + 4, block, waves) + bins / threads
        of_one_q = max(6 * one_chi, nbytes(dtype, 14 * frequencies**2, waves, waves))
        calls = _CALLS_PER_BAND * products * bands / block
        return cls(
            work=Work(operations / CORE_RATE, calls, models + max(solving, of_band, of_one_q)),
            states=channels * len(summed) * one_point * (1 + is_augmented),
            chi=chi,
            summing=max(threads * solving, summing),
            self_energy=chi + poles + threads * one_pair,
        )

    @property
    def for_rpa(self) -> Footprint:
        return Footprint(copied=self.states + self.summing)

    @property
    def for_gw(self) -> float:
        return self.states + max(self.summing, self.self_energy)

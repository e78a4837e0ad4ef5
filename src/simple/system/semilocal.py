"""A hybrid or meta-GGA run as corrections to a semilocal Hamiltonian, and the check that its states allow that."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simple.arrays import Array
from simple.crystal.gvectors import GSet
from simple.crystal.symmetry import Symmetry
from simple.errors import SimpleError
from simple.kohn_sham.hamiltonian import Hamiltonian
from simple.kohn_sham.saved_states import KList, SavedStates
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context, Reporter
from simple.runtime.parallel import Comm
from simple.states.band_model import BandModel
from simple.states.filled_bands import filled_bands, is_metallic
from simple.states.quasiparticles import ChannelShifts, KnownStates
from simple.states.semilocal import Match
from simple.units import RY_EV, RY_MEV

SEMILOCAL = "PBE"
_TESTED_RANGE = 5 / RY_EV  # above the bottom of the first empty band
_DOUBTFUL_FIT = 0.9
_WORST_FIT = 0.5
_WORST_MEAN_FIT = 0.9
_LARGE_SCATTER = 100  # meV
_CLOSED = 0.01 / RY_EV  # a direct gap


class MisfitError(SimpleError):
    pass


@dataclass(frozen=True)
class SemilocalFit:
    run: SaveFolder
    matches: list[list[Match]]  # by spin channel, at the k-points that symmetry does not relate
    of_point: Array  # for each point of the unfolded list, the number of its match
    filled: list[int]  # by spin channel; 0 for a metal

    @classmethod
    def of(
        cls, run: SaveFolder, klist: KList, hamiltonians: Callable[[GSet], list[Hamiltonian]], ctx: Context
    ) -> "SemilocalFit":
        """Match the states of a run. `hamiltonians` gives those of its spin channels, with all G on each rank."""
        state = run.state
        names = 2 * klist.sources + (klist.operations >= klist.first_swap)
        _, chosen, of_point = np.unique(names, return_index=True, return_inverse=True)
        few = replace(
            klist, points=klist.points[chosen], sources=klist.sources[chosen], operations=klist.operations[chosen]
        )
        gset = GSet.covering(state.crystal.reciprocal, state.ecutwfc, few.points)
        bands = slice(0, state.energies.shape[2])

        def match(hamiltonian: Hamiltonian, saved: SavedStates, k: int) -> Match:
            return Match.of(hamiltonian, few.points[k], saved[k], saved.energies[k])

        matches = [
            ctx.shared_map(
                partial(match, h, SavedStates(state, run.waves, few, gset, n, bands, Comm())), range(len(few))
            )
            for n, h in enumerate(hamiltonians(gset))
        ]
        return cls(run, matches, of_point, [0] * len(matches) if is_metallic(state) else filled_bands(state))

    def _tested_fits(self) -> Array:
        """Return the fits of the filled states and of the low empty ones."""
        fits = []
        lowest_empty = int(np.ceil(self.run.state.filled_bands))
        for matches, filled in zip(self.matches, self.filled, strict=True):
            energies = np.array([match.saved_energies for match in matches])
            ceiling = energies[:, min(filled or lowest_empty, energies.shape[1] - 1)].min() + _TESTED_RANGE
            fits.append(np.array([match.fits(filled) for match in matches])[energies < ceiling])
        return np.concatenate(fits)

    def _direct_gap(self) -> float:
        """Return the smallest direct gap of the semilocal Hamiltonian. It is infinite for a metal."""
        pairs = zip(self.matches, self.filled, strict=True)
        gaps = (np.diff(m.semilocal.energies)[filled - 1] for matches, filled in pairs for m in matches if filled)
        return float(min(gaps, default=np.inf))

    def check(self, log: Reporter) -> None:
        """Say how well the states fit, and refuse them if they do not."""
        fits = self._tested_fits()
        name = self.run.state.functional
        log.say(
            f"{name} cannot be rebuilt, so its energies are taken as corrections to those of {SEMILOCAL} at the same "
            f"density. The dipoles, any RPA screening and any gap without corrections are those of {SEMILOCAL}"
        )
        mean = 100 * fits.mean()
        worst = 100 * fits.min()
        log.say(f"Fit of the states of pw.x to that Hamiltonian = {mean:.2f} %, at worst {worst:.1f} %")
        log.note(semilocal_fit=fits.mean(), worst_semilocal_fit=fits.min())
        if fits.min() < _WORST_FIT or fits.mean() < _WORST_MEAN_FIT or self._direct_gap() < _CLOSED:
            raise MisfitError(
                f"The states of the {name} run do not fit the Hamiltonian of {SEMILOCAL}. Either {SEMILOCAL} closes or "
                "inverts the gap, as in Ge and InAs, or it mixes the bands otherwise, or the save folder holds parts "
                "of two runs.",
                "Open the gap with DFT+U instead. With norm-conserving potentials the BSE on the states of pw.x still "
                "gives the right energies: calc_mode = 0, without interp_grid or w_type = 2.",
            )
        if fits.min() < _DOUBTFUL_FIT:
            log.warn(
                f"{np.count_nonzero(fits < _DOUBTFUL_FIT)} of {len(fits)} states near or below the gap are mixed "
                f"otherwise in {SEMILOCAL}. The heights of their transitions may be off by {100 - worst:.0f} %."
            )

    def semilocal_energies(self, channel: int) -> Array:
        """Return what the saved states have in place of their energies, as (k, band) for the unfolded list."""
        return np.array([match.semilocal_energies for match in self.matches[channel]])[self.of_point]

    def tables(
        self, models: Sequence[BandModel], symmetry: Symmetry, across: Array, ctx: Context
    ) -> tuple[ChannelShifts, ...]:
        """Return the corrections of each spin channel, for models with their whole basis."""
        state = self.run.state
        tables = []
        for matches, model, filled in zip(self.matches, models, self.filled, strict=True):
            states = [match.semilocal for match in matches]
            shifts = np.array([match.shifts for match in matches])
            bands = slice(0, shifts.shape[1])
            points = np.array([each.point for each in states]) % 1
            # The corrections take in the error of the basis too, so that the bands pass through those of pw.x.
            energies = model.all_energies(points, bands.stop, ctx)
            shifts += [match.offsets_from(of_model) for match, of_model in zip(matches, energies, strict=True)]
            known = KnownStates.of(states, bands, filled, model.basis, state.crystal, symmetry, across, ctx)
            tables.append(ChannelShifts.of(known, energies, shifts))
        self._report_scatter(tables, ctx.log)
        return tuple(tables)

    def _report_scatter(self, tables: Sequence[ChannelShifts], log: Reporter) -> None:
        """Give the error of the interpolated corrections. It is about their scatter around the trend."""
        edges = [filled or int(np.ceil(self.run.state.filled_bands)) for filled in self.filled]
        near_gap = [
            table.residuals[:, max(edge - 2, 0) : edge + 2].ravel() for table, edge in zip(tables, edges, strict=True)
        ]
        scatter = RY_MEV * float(np.sqrt(np.mean(np.concatenate(near_gap) ** 2)))
        log.note(correction_scatter=scatter / 1000)
        log.say(f"Error of the corrections between the k-points of pw.x, near the gap = about {scatter:.0f} meV")
        if scatter > _LARGE_SCATTER:
            log.warn(
                f"Between its k-points the bands may be {scatter:.0f} meV off those of pw.x. Give pw.x a finer grid."
            )

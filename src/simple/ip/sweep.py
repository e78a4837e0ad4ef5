"""The loop over k-points. Ranks take batches in turn, and threads share a rank's batches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, blocks
from simple.crystal.kgrid import Wedge
from simple.errors import SimpleError
from simple.ip import fermi, smearing
from simple.ip.observables import Widths
from simple.ip.transitions import TRANSITION_BYTES, Transitions
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes
from simple.states.band_model import BandModel
from simple.states.bloch import Window

_KEEP_ALL_BYTES = 2**26  # below this, every transition can wait for the Fermi level
_SAMPLE_SHARE, _LARGEST_SAMPLE = 32, 256  # one k-point in so many goes into the guess of the Fermi level
_SAMPLE_SMEARING = 0.01  # Ry
_FERMI_MARGIN = 0.06  # Ry around that guess; a miss is noticed, and costs a second sweep
_NEAR_FERMI_LEVEL = 0.05  # about this share of the bands lies within the margin
_BATCH_ELEMENTS = 2**13  # of a velocity matrix times the model's batches in one of ours, to make binning them pay
_BATCHES_IN_ROUND = 8  # for each thread


def footprint(stars: float, channels: int, bands: int) -> Footprint:
    energies = 4 * nbytes(float, stars, channels, bands)  # as found, merged, sorted, and with their weights
    waiting = stars * (1 + _NEAR_FERMI_LEVEL * bands) * bands * TRANSITION_BYTES
    return Footprint(divided=energies + max(waiting, min(_all_transitions(stars, channels, bands), _KEEP_ALL_BYTES)))


def _all_transitions(stars: float, channels: int, bands: int) -> float:
    return stars * channels * bands**2 / 2 * TRANSITION_BYTES


@dataclass(frozen=True)
class Sweep:
    models: Sequence[BandModel]  # one for each spin channel
    bands: int
    commutator: bool
    wedge: Wedge
    batch: int  # k-points solved in one go
    ctx: Context

    def _solve(self, points: Array) -> tuple[Array, Array]:
        """Energies (k, channel, band) and velocities (k, channel, 3, band, band)."""
        channels = [
            model.states(points, Window.of_all(self.bands), self.commutator, vectors=False) for model in self.models
        ]
        energies = np.stack([states.energies for states in channels], axis=1)
        return energies, np.stack([states.velocities for states in channels], axis=1)

    def fermi_window(self, filled: float) -> tuple[float, float]:
        """Limits for the Fermi level, from a random sample of the k-points."""
        comm, count = self.ctx.comm, len(self.wedge.weights)
        if _all_transitions(count, len(self.models), self.bands) < _KEEP_ALL_BYTES:
            return -np.inf, np.inf
        size = int(np.clip(count // _SAMPLE_SHARE, 1, _LARGEST_SAMPLE))
        sample = np.random.default_rng(0).choice(count, size, p=self.wedge.weights)[comm.share(size)]
        energies = np.reshape(
            list(self.ctx.map(lambda point: self._solve(point[None])[0], self.wedge.points[sample])),
            (len(sample), len(self.models) * self.bands),
        )
        weights = np.full(len(sample), 1 / size)
        level = fermi.smeared_level(np.sort(energies), weights, filled, smearing.FERMI_DIRAC, _SAMPLE_SMEARING, comm)
        return level - _FERMI_MARGIN, level + _FERMI_MARGIN

    def _rounds(self, todo: Array) -> list[list[Array]]:
        """My batches of stars in each round.

        Every rank must cut the rounds alike, so they are sized by the threads of all ranks. The ranks meet after each
        round, so it holds several batches for each thread, dealt out in turn.
        """
        comm = self.ctx.comm
        owners = np.repeat(np.arange(comm.size), comm.gather(self.ctx.threads))
        in_one_go = self.batch * int(np.clip(_BATCH_ELEMENTS // self.bands**2, 1, 16))
        for_each_thread = max(1, len(todo) // len(owners))
        for_several_rounds = max(self.batch, for_each_thread // (4 * _BATCHES_IN_ROUND))
        size = min(in_one_go, for_several_rounds, for_each_thread)
        batches = [todo[numbers] for numbers in self.models[0].batches(self.wedge.points[todo], size)]
        mine = [n for n in range(_BATCHES_IN_ROUND * len(owners)) if owners[n % len(owners)] == comm.rank]
        rounds = (batches[part] for part in blocks(len(batches), _BATCHES_IN_ROUND * len(owners)))
        return [[dealt[n] for n in mine if n < len(dealt)] for dealt in rounds]

    def run(
        self, widths: Widths, window: tuple[float, float], checkpoint: Checkpoint, saved: dict[str, Array] | None
    ) -> tuple[Array, Array, Transitions]:
        """My stars, their energies (star, channel, band), and my transitions."""
        ctx, comm, points = self.ctx, self.ctx.comm, self.wedge.points
        stars, energies = [np.empty(0, int)], [np.empty((0, len(self.models), self.bands))]
        transitions, todo = Transitions(widths, *window), np.arange(len(points))
        if saved is not None:
            mine = comm.share(len(saved["stars"]))
            stars, energies = [saved["stars"][mine]], [saved["energies"][mine]]
            transitions, todo = Transitions.restored(widths, saved, comm), np.setdiff1d(todo, saved["stars"])
        for batches in ctx.log.progress(self._rounds(todo), "k-points"):
            solved = ctx.map(self._solve, [points[batch] for batch in batches])
            for batch, (levels, velocities) in zip(batches, solved, strict=True):
                for channel in range(len(self.models)):
                    transitions.add(
                        levels[:, channel],
                        velocities[:, channel],
                        self.wedge.weights[batch],
                        self.wedge.contrast[batch],
                    )
                stars.append(batch)
                energies.append(levels)
            if checkpoint.due():
                checkpoint.save(
                    stars=np.concatenate(stars), energies=np.concatenate(energies), **transitions.snapshot(comm)
                )
        self._verify(np.concatenate(stars))
        return np.concatenate(stars), np.concatenate(energies), transitions

    def _verify(self, stars: Array) -> None:
        """Between them the ranks must have visited every star once."""
        comm, weights = self.ctx.comm, self.wedge.weights
        visits = comm.sum(np.bincount(stars, minlength=len(weights)))
        total = float(comm.sum(weights[stars].sum()))
        if (visits != 1).any() or abs(total - 1) > 1e-9:
            raise SimpleError(
                f"Internal error: the weights of the k-points sum to {total:.9f}, and "
                f"{np.count_nonzero(visits != 1)} of them were dropped or counted twice.",
                "Please report it, with the input and the numbers of ranks and threads.",
            )

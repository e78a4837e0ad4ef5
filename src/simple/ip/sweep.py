"""The loop over k-points. Ranks take batches in turn, and threads share a rank's batches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, blocks
from simple.crystal.kgrid import Wedge
from simple.errors import SimpleError
from simple.ip import fermi, smearing
from simple.ip.transitions import Transitions, Widths
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.states.band_model import BandModel
from simple.states.bloch import Window

_KEEP_ALL_BYTES = 2**26  # below this, every transition can wait for the Fermi level
_FERMI_MARGIN = 0.06  # Ry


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
        channels = [model.states(points, Window.of_all(self.bands), self.commutator) for model in self.models]
        energies = np.stack([states.energies for states in channels], axis=1)
        return energies, np.stack([states.velocities for states in channels], axis=1)

    def fermi_window(self, filled: float) -> tuple[float, float]:
        """Limits for the Fermi level, from a random sample of the k-points."""
        comm, count = self.ctx.comm, len(self.wedge.weights)
        if 36 * count * len(self.models) * self.bands**2 < _KEEP_ALL_BYTES:
            return -np.inf, np.inf
        size = int(np.clip(count // 32, 1, 256))
        sample = np.random.default_rng(0).choice(count, size, p=self.wedge.weights)[comm.share(size)]
        energies = np.reshape(
            list(self.ctx.map(lambda point: self._solve(point[None])[0], self.wedge.points[sample])),
            (len(sample), len(self.models) * self.bands),
        )
        weights = np.full(len(sample), 1 / size)
        level = fermi.smeared_level(np.sort(energies), weights, filled, smearing.FERMI_DIRAC, 0.01, comm)
        return level - _FERMI_MARGIN, level + _FERMI_MARGIN

    def run(
        self, widths: Widths, window: tuple[float, float], checkpoint: Checkpoint, saved: dict[str, Array] | None
    ) -> tuple[Array, Array, Transitions]:
        """My stars, their energies (star, channel, band), and my transitions."""
        ctx, comm, points = self.ctx, self.ctx.comm, self.wedge.points
        stars, energies = [np.empty(0, int)], [np.empty((0, len(self.models), self.bands))]
        transitions, done = Transitions(widths, *window), 0
        if saved is not None:
            done = len(saved["stars"])
            stars, energies = [saved["stars"][comm.share(done)]], [saved["energies"][comm.share(done)]]
            transitions = Transitions.restored(widths, saved, comm)
        # Every rank must cut the rounds alike, so they are sized by the threads of all ranks.
        threads_before = np.cumsum([0, *comm.gather(ctx.threads)])
        threads = int(threads_before[-1])
        batch = max(1, min(self.batch, len(points) // threads))
        # Ranks meet after each round, so a round holds enough batches to even out their speeds.
        per_round = batch * threads * int(np.clip(2**13 // self.bands**2, 1, 16))
        for part in ctx.log.progress(list(blocks(len(points) - done, per_round)), "k-points"):
            limits = done + part.start + (part.stop - part.start) * threads_before // threads
            mine = np.arange(limits[comm.rank], limits[comm.rank + 1])
            if len(mine):
                solved = list(ctx.map(self._solve, [points[mine[piece]] for piece in blocks(len(mine), batch)]))
                levels, velocities = (np.concatenate(arrays) for arrays in zip(*solved, strict=True))
                for channel in range(len(self.models)):
                    transitions.add(levels[:, channel], velocities[:, channel], self.wedge.weights[mine])
                stars.append(mine)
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

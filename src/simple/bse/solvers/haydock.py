"""Haydock's recursion, and the continued fraction that it gives."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2
from simple.bse.hamiltonian import BseHamiltonian
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context

_EXHAUSTED = 1e-9  # Ry; a smaller b means that the vectors span an invariant subspace


@dataclass(frozen=True)
class Chain:
    norms: Array  # (direction,) |P|²
    a: Array  # (direction, step)
    b: Array  # (direction, step); b[i] links step i to the next

    def shortened(self, steps: int) -> "Chain":
        return Chain(self.norms, self.a[:, :steps], self.b[:, :steps])

    def resolvent(self, z: Array) -> Array:
        """⟨P|(z - H)⁻¹|P⟩ as (z, direction), for z above the real axis."""
        z = z[:, None]
        # The chain goes on for ever with the mean coefficients of its later half.
        a, b = (values[:, values.shape[1] // 2 :].mean(axis=1) for values in (self.a, self.b))
        fraction = 2 / (z - a + np.sqrt(z - a - 2 * b) * np.sqrt(z - a + 2 * b))
        for a, b in zip(self.a.T[::-1], self.b.T[::-1], strict=True):
            fraction = 1 / (z - a - b**2 * fraction)
        return self.norms * fraction


def haydock(hamiltonian: BseHamiltonian, start: Array, steps: int, checkpoint: Checkpoint, ctx: Context) -> Chain:
    """Run a chain from each column of `start`, all as one block."""
    norms = abs2(start).sum(axis=0)
    current, coupled = start / np.sqrt(np.where(norms > 0, norms, 1)), np.zeros_like(start)
    a, b, done = np.zeros((steps, len(norms))), np.zeros((steps, len(norms))), 0
    if saved := checkpoint.restore():
        current, coupled, done = saved["current"], saved["coupled"], len(saved["a"])
        a[:done], b[:done] = saved["a"], saved["b"]
    for step in ctx.log.progress(range(done, steps), "Haydock steps"):
        current = ctx.comm.agreed(current)  # the recursion would amplify a difference between the copies
        alive = current.any(axis=0)
        following = hamiltonian(current) - coupled if alive.any() else current
        a[step] = np.where(alive, (current.conj() * following).real.sum(axis=0), a[step - 1])
        following = following - a[step] * current
        b[step] = np.sqrt(abs2(following).sum(axis=0))
        b[step, b[step] < _EXHAUSTED] = 0
        current, coupled = following / np.where(b[step] > 0, b[step], np.inf), b[step] * current
        if checkpoint.due():
            state = {"current": current, "coupled": coupled, "a": a[: step + 1], "b": b[: step + 1]}
            checkpoint.save(**{name: rows[ctx.comm.share(len(rows))] for name, rows in state.items()})
    return Chain(norms, a.T.copy(), b.T.copy())

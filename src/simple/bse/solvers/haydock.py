"""Haydock's recursion, and the continued fraction that it gives (Haydock, Comput. Phys. Commun. 20, 11 (1980)).

From x₀ = P / |P|, the recursion b_n x_n+1 = (H - a_n) x_n - b_n-1 x_n-1 makes H tridiagonal, and so

    ⟨P|(z - H)⁻¹|P⟩ = |P|² / (z - a₀ - b₀² / (z - a₁ - b₁² / (z - a₂ - ...))).

Cut off after N steps this is N poles. The terminator smooths them: if the chain went on for ever with constant a and
b, its tail t would obey t = 1 / (z - a - b² t), which is a band from a - 2b to a + 2b (Haydock, Heine and Kelly,
J. Phys. C 8, 2591 (1975)). The root that falls off as 1/z is t = 2 / (z - a + √(z - a - 2b) √(z - a + 2b)). Written
so, with two square roots, it takes the right branch everywhere above the real axis, and allows b = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Operator, abs2
from simple.bse.transitions import AllTransitions
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.runtime.memory import Footprint

_EXHAUSTED = 1e-9  # Ry; a smaller b means that the vectors span an invariant subspace


@dataclass(frozen=True)
class Chain:
    norms: Array  # (direction,) |P|²
    a: Array  # (direction, step)
    b: Array  # (direction, step); b[i] links step i to the next

    def shortened(self, steps: int) -> "Chain":
        return Chain(self.norms, self.a[:, :steps], self.b[:, :steps])

    def of_directions(self, which: Array) -> "Chain":
        return Chain(self.norms[which], self.a[which], self.b[which])

    def recent_change(self, z: Array) -> float:
        """How much the last fifth of the steps changed the spectrum at these z, as Σ|a - b| / Σ|b|."""
        earlier = self.shortened(4 * (self.a.shape[1] + 1) // 5)
        now, before = (-chain.resolvent(z).imag for chain in (self, earlier))
        return float(abs(before - now).sum() / max(now.sum(), 1e-30))

    def _tail(self, z: Array) -> Array:
        """With the mean coefficients of the later half of the chain, where they have settled."""
        later = slice(self.a.shape[1] // 2, None)
        a, b = self.a[:, later].mean(axis=1), self.b[:, later].mean(axis=1)
        return 2 / (z - a + np.sqrt(z - a - 2 * b) * np.sqrt(z - a + 2 * b))

    def resolvent(self, z: Array) -> Array:
        """⟨P|(z - H)⁻¹|P⟩ as (z, direction), for z above the real axis."""
        z = z[:, None]
        fraction = self._tail(z)
        for a, b in zip(self.a.T[::-1], self.b.T[::-1], strict=True):
            fraction = 1 / (z - a - b**2 * fraction)
        return self.norms * fraction


def footprint(space: AllTransitions) -> Footprint:
    """The dipoles and three vectors of the recursion, and twice as many on their way through the kernels."""
    return Footprint(copied=12 * space.dipoles.nbytes)


def haydock(
    hamiltonian: Operator,
    start: Array,
    steps: int,
    is_done: Callable[[Chain], bool],
    checkpoint: Checkpoint,
    ctx: Context,
) -> Chain:
    """Run a chain from each column of `start`, all as one block, for so many steps or until it is done."""
    norms = abs2(start).sum(axis=0)
    current = start / np.sqrt(np.where(norms > 0, norms, 1))  # x_n
    coupled = np.zeros_like(current)  # b_n-1 x_n-1
    a, b = np.zeros((2, steps, len(norms)))
    done = 0
    if saved := checkpoint.restore():
        current, coupled, done = saved["current"], saved["coupled"], len(saved["a"])
        a[:done], b[:done] = saved["a"], saved["b"]
    for step in ctx.log.progress(range(done, steps), "Haydock steps"):
        current = ctx.comm.agreed(current)  # the recursion would amplify a difference between the copies
        alive = current.any(axis=0)  # a chain that has ended keeps its last a, with b = 0
        following = hamiltonian(current) - coupled if alive.any() else current
        a[step] = np.where(alive, (current.conj() * following).real.sum(axis=0), a[step - 1])
        following = following - a[step] * current
        b[step] = np.sqrt(abs2(following).sum(axis=0))
        b[step, b[step] < _EXHAUSTED] = 0
        coupled = b[step] * current
        current = following / np.where(b[step] > 0, b[step], np.inf)
        if ctx.comm.broadcast(is_done(Chain(norms, a[: step + 1].T, b[: step + 1].T))):
            return Chain(norms, a[: step + 1].T.copy(), b[: step + 1].T.copy())
        if checkpoint.due():
            state = {"current": current, "coupled": coupled, "a": a[: step + 1], "b": b[: step + 1]}
            checkpoint.save(**{name: rows[ctx.comm.share(len(rows))] for name, rows in state.items()})
    return Chain(norms, a.T.copy(), b.T.copy())

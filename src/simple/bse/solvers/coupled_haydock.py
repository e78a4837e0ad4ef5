"""Haydock's recursion beyond Tamm-Dancoff (Grüning, Marini and Gonze, Comput. Mater. Sci. 50, 2148 (2011)).

A real field keeps Y = X*, so one vector x is enough. After a kick it is P, and then moves by

    dx/dt = -i L x,        L x = A x + B x*.

L is symmetric on the real and imaginary parts of x, and positive if the ground state is stable. In the scalar product
g(x, y) = Re ⟨x|L y⟩ the map -iL is antisymmetric. So from x₀ ∝ P the recursion has no diagonal:

    b_n x_n+1 = -i L x_n + b_n-1 x_n-1.

With G(z) = 1 / (z - b₀² / (z - b₁² / ...)) the whole ε is 1 - scale · 2 g(P, P) · G(z) / z. Taking two links at a time
makes G(z) / z an ordinary continued fraction in z². Its poles Ω², of weights w, are pairs of poles of ε at ±Ω, each of
strength g(P, P) w / Ω.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Operator, abs2, antisymmetric_part, dagger
from simple.bse.solvers.haydock import EXHAUSTED, Chain, haydock
from simple.bse.solvers.stability import unstable
from simple.numerics.lapack import bidiagonal_poles
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context

# Links that stand in for the terminator: for each computed one, and in all.
_EXTENSION = 4
_LONGEST_EXTENSION = 2000


@dataclass(frozen=True)
class CoupledChain:
    norms: Array  # (direction,) 2 g(P, P)
    b: Array  # (direction, step)
    overlaps: Array  # (step, direction of P, direction of x) ⟨P|x_n⟩

    @property
    def steps(self) -> int:
        return self.b.shape[1] + 1

    def shortened(self, steps: int) -> "CoupledChain":
        return CoupledChain(self.norms, self.b[:, :steps], self.overlaps[:steps])

    def _extended(self) -> Array:
        """Return the links, with more of them in place of a terminator.

        The links settle at two values in turn, whose difference is the gap and whose sum the highest energy.

        The larger must come first, and the last link must be one of those: else the chain has a state at zero.
        """
        count = self.b.shape[1]
        later = self.b[:, count // 2 :]
        if later.shape[1] < 2:
            return self.b[:, :1]
        larger_first = -np.sort(-np.stack([later[:, ::2].mean(axis=1), later[:, 1::2].mean(axis=1)], axis=1))
        end = (count + min(_EXTENSION * count, _LONGEST_EXTENSION)) | 1
        return np.hstack([self.b, larger_first[:, np.arange(count, end) % 2]])

    def _squared(self, links: Array) -> Chain:
        """Return the continued fraction in z² that these links make."""
        padded = np.pad(links, ((0, 0), (1, 1)))
        pairs = (links.shape[1] + 1) // 2
        before, within, after = (padded[:, first::2][:, :pairs] for first in range(3))
        return Chain(self.norms, before**2 + within**2, within * after)

    def response(self, z: Array) -> Array:
        """Return (ε - 1) / scale as (z, direction). It is quick, and good enough to judge convergence by."""
        return self._squared(self.b[:, : max(1, self.b.shape[1] // 2 * 2)]).response(z**2)

    def gyration(self, z: Array) -> Array:
        """Return the antisymmetric part of ε / scale, as `Chain.gyration` does.

        The dipole is -2 Im ⟨P|x⟩, and x has the Fourier transform Σ iⁿ⁺¹ G_n0(z) x_n.
        """
        links = self._extended()
        overlaps = np.zeros((links.shape[1], *self.overlaps.shape[1:]), complex)
        known = self.overlaps[: len(overlaps)]
        overlaps[: len(known)] = -2 * known.imag * 1j ** (np.arange(len(known))[:, None, None] % 4 + 1)
        return antisymmetric_part(Chain(self.norms / 2, np.zeros_like(links), links, overlaps).matrix(z))

    def resonant(self) -> Chain:
        """Return an ordinary chain of the same length, for the poles at +Ω. Their mirror image gives the rest."""
        # The matrix of the fraction in z² is BᵀB, where B has the links on its diagonal and above it in turn.
        poles = [bidiagonal_poles(links[::2], links[1::2]) for links in self._extended()]
        energies, weights = np.swapaxes(poles, 0, 1)
        strengths = self.norms[:, None] * weights / (2 * np.where(energies > EXHAUSTED, energies, np.inf))
        start = np.sqrt(strengths.T)
        return haydock(lambda x: energies.T * x, start, self.steps - 1, None, Checkpoint(), Context())


def _normalised(vectors: Array, metric: Operator, ctx: Context) -> tuple[Array, Array, Array]:
    """Return the vectors with g(x, x) = 1, L applied to them, and their former lengths.

    One that has vanished becomes zero.
    """
    vectors = ctx.comm.agreed(vectors)  # the recursion would amplify a difference between the copies
    alive = ctx.comm.agreed(abs2(vectors).sum(axis=0) > EXHAUSTED**2)
    images = metric(vectors) if alive.any() else vectors
    squares = ctx.comm.agreed(alive * (vectors.conj() * images).real.sum(axis=0))
    if (squares[alive] <= 0).any():
        raise unstable()
    lengths = np.sqrt(squares)
    divisors = np.where(alive, lengths, np.inf)
    return vectors / divisors, images / divisors, lengths


def coupled_haydock(
    metric: Operator,
    start: Array,
    steps: int,
    is_done: Callable[[CoupledChain], bool] | None,
    checkpoint: Checkpoint,
    ctx: Context,
) -> CoupledChain:
    """Run b_n x_n+1 = -i L x_n + b_n-1 x_n-1 from each column of `start`, for so many steps or until it is done.

    `metric` applies L.
    """
    current, image, lengths = _normalised(start, metric, ctx)  # x_n and L x_n
    coupled = np.zeros_like(current)  # b_n-1 x_n-1
    norms = 2 * lengths**2
    b = np.zeros((steps, len(lengths)))
    overlaps = np.zeros((steps, *2 * lengths.shape), complex)
    done = 0
    if saved := checkpoint.restore():
        current = saved["current"]
        image = saved["image"]
        coupled = saved["coupled"]
        done = len(saved["b"])
        b[:done] = saved["b"]
        overlaps[:done] = saved["overlaps"]
    for step in ctx.log.progress(range(done, steps), "Haydock steps", may_end_early=is_done is not None):
        overlaps[step] = dagger(start) @ current
        following, image, b[step] = _normalised(coupled - 1j * image, metric, ctx)
        current, coupled = following, b[step] * current
        chain = CoupledChain(norms, b[: step + 1].T, overlaps[: step + 1])
        if is_done and ctx.comm.broadcast(is_done(chain)):
            return chain
        if checkpoint.due():
            state = {"current": current, "image": image, "coupled": coupled, "b": chain.b.T, "overlaps": chain.overlaps}
            checkpoint.save(**{name: rows[ctx.comm.share(len(rows))] for name, rows in state.items()})
    return CoupledChain(norms, b.T, overlaps)

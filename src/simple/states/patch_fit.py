"""Choosing the cheapest patches that meet a tolerance, by trying them against the whole basis."""

from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array
from simple.runtime.context import Context
from simple.states.band_model import BandModel
from simple.states.bloch import Window
from simple.states.patch_model import Nodes, PatchModel
from simple.states.patches import Patches

_FEWEST_TESTS = 4
_MOST_TESTS = 16
_POINTS_PER_TEST = 40
# The threshold over the tolerance in Ry. Silver, copper and BN need 0.5 to 4.
_FIRST_THRESHOLD = 4.0
_LAST_THRESHOLD = 1 / 16
_DEEP = 0.03  # Ry. A line this far beyond the spectrum counts half: its error shows only in its tail.
_LARGEST_SHARE = 0.55  # of the whole basis; a larger one saves too little
_PROJECTOR_SHARE = 0.7  # of the tolerance; projectors that take more leave a local basis too little


@dataclass(frozen=True)
class PatchFit:
    model: PatchModel
    error: float  # the mean at the test points, of the bands below the ceiling
    size: float  # of the bases there
    points: int


@dataclass(frozen=True)
class WantedBands:
    count: int
    filled: int
    reach: float  # those matter that lie up to this far above the last filled one
    depth: float = np.inf  # and this far below it
    first: int = 0  # the bands below this one do not matter at all


class _Trials:
    """Some random k-points, solved with the whole model. The ranks divide them."""

    def __init__(self, model: BandModel, patches: Patches, points: Array, wanted: WantedBands, ctx: Context) -> None:
        self.count = min(len(points), int(np.clip(len(points) // _POINTS_PER_TEST, _FEWEST_TESTS, _MOST_TESTS)))
        chosen = np.random.default_rng(0).choice(len(points), self.count, replace=False)
        mine = points[chosen[ctx.comm.share(self.count)]]
        self._ctx = ctx
        self.states = model.states(mine, Window.of_all(wanted.count), commutator=False)
        self.patches, self._exact = patches.locate(mine), ctx.comm.concatenate(self.states.energies)
        last_filled = self._exact[:, min(wanted.filled, wanted.count) - 1]
        self._first = wanted.first
        self._floor = float(last_filled.min()) - wanted.depth
        self.ceiling = float(last_filled.max()) + wanted.reach

    def error(self, model: PatchModel, bases: list[Array]) -> float:
        """Return the mean error of the energies, with a basis for each of my points."""
        bands = self._exact.shape[1]
        pairs = zip(bases, self.states.points, strict=True)
        mine = list(self._ctx.map(lambda pair: model.energies_within(*pair, bands), pairs))
        errors = abs(self._ctx.comm.concatenate(np.reshape(mine, (-1, bands))) - self._exact)
        weights = 1 / (1 + np.maximum(self._floor - self._exact, 0) / _DEEP)
        return float((weights * errors)[(self._exact <= self.ceiling) & (np.arange(bands) >= self._first)].mean())


def _with_local_bases(model: PatchModel, trials: _Trials, tolerance: float, ctx: Context) -> PatchFit | None:
    """Return the smallest local bases that meet the tolerance, or None if none do or they would save too little."""
    model = replace(model, ceiling=trials.ceiling)
    patches = sorted(set(trials.patches.tolist()))
    known = dict(zip(patches, ctx.map(model.decomposition, patches), strict=True))
    threshold = _FIRST_THRESHOLD
    while threshold >= _LAST_THRESHOLD:
        model = replace(model, threshold=threshold * tolerance, known=known)
        bases = list(ctx.map(model.local_basis, trials.patches))
        size = float(ctx.comm.sum(np.sum([basis.shape[1] for basis in bases]))) / trials.count
        if size > _LARGEST_SHARE * model.size:
            break
        if (error := trials.error(model, bases)) <= tolerance:
            return PatchFit(replace(model, known={}), error, size, trials.count)
        # The error falls more slowly than the threshold, so this skips none that would have done.
        threshold /= 2 ** np.ceil(np.log2(error / tolerance))
    return None


def fit_patches(
    model: BandModel, patches: Patches, points: Array, wanted: WantedBands, tolerance: float, local: bool, ctx: Context
) -> PatchFit | None:
    """Return the cheapest patches that meet the tolerance, or None if there are none.

    They have local bases if `local` allows it and those pay.
    """
    nodes = Nodes.of(model, patches, patches.nodes_of(points), wanted.count * local, ctx)
    trials = _Trials(model, patches, points, wanted, ctx)
    # In the span of the right states, the energies have the error of the projectors alone.
    spans = [np.linalg.qr(vectors)[0].astype(model.basis.functions.dtype) for vectors in trials.states.vectors]
    fits = []
    for with_shell in (False, True):
        whole = PatchModel.over(model, patches, nodes, with_shell)
        fits.append(PatchFit(whole, trials.error(whole, spans), model.size, trials.count))
        if fits[0].error <= (_PROJECTOR_SHARE if local else 1) * tolerance:
            break
    best = min(fits, key=lambda fit: fit.error)
    if best.error > tolerance:
        return None
    return (local and _with_local_bases(best.model, trials, tolerance, ctx)) or best

"""What the jobs at a finite momentum share: one momentum or a path of them, and what the log says of the result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simple.arrays import Array
from simple.crystal.vacuum import Geometry
from simple.crystal.zone import path_through
from simple.errors import SimpleError
from simple.results import LossSpectrum
from simple.runtime.context import Reporter
from simple.units import BOHR_ANGSTROM

MOST_MOMENTA = 10**4
LONGEST_MOMENTUM = 50


@dataclass(frozen=True)
class MomentumPath:
    momenta: Array  # (q, 3) crystal coordinates
    vertices: Array = field(default_factory=lambda: np.empty(0))  # their distances along a path, in 1/bohr
    labels: Sequence[str] = ()

    @classmethod
    def single(cls, momentum: ArrayLike | None) -> "MomentumPath":
        return cls(np.zeros((1, 3)) if momentum is None else np.array([momentum], float))

    @classmethod
    def through(cls, vertices: Array, labels: Sequence[str], points: int, reciprocal: Array) -> "MomentumPath":
        """Return about so many evenly spaced momenta, with the vertices among them."""
        if vertices.shape[1:] != (3,) or len(vertices) < 2 or not (abs(vertices) <= LONGEST_MOMENTUM).all():
            raise SimpleError(
                "A path needs at least two vertices.",
                f"Give three crystal coordinates for each, none beyond {LONGEST_MOMENTUM}.",
            )
        if not 2 <= points <= MOST_MOMENTA or len(labels) != len(vertices):
            raise SimpleError(
                f"A path has {points} points, and {len(labels)} labels for {len(vertices)} vertices.",
                f"Give 2 to {MOST_MOMENTA:,} points, and a label for every vertex or for none.",
            )
        momenta, _, of_vertices = path_through(vertices, reciprocal, points - 1)
        return cls(momenta, of_vertices, labels)

    @property
    def reach(self) -> tuple[float, float, float]:
        """The largest momentum along each axis."""
        a, b, c = abs(self.momenta).max(axis=0).tolist()
        return a, b, c

    def check_in_material(self, geometry: Geometry) -> None:
        if self.momenta[:, geometry.across].any():
            axis = int((self.momenta.any(axis=0) & geometry.across).argmax()) + 1
            raise SimpleError(
                f"The momentum has a part along axis {axis}, which crosses the vacuum.", f"Set momentum({axis}) = 0."
            )

    def fields(self, reciprocal: Array) -> dict[str, Any]:
        """Return the fields that a result has for its momenta."""
        steps = np.linalg.norm(np.diff(self.momenta, axis=0) @ reciprocal, axis=1)
        return {"momenta": self.momenta, "distances": np.cumsum([0.0, *steps]), "vertices": self.vertices}

    @staticmethod
    def described(momentum: Array, reciprocal: Array) -> str:
        length = np.linalg.norm(momentum @ reciprocal) / BOHR_ANGSTROM
        return f"Momentum ({', '.join(f'{x:.4g}' for x in momentum + 0.0)}), of length {length:.4f} / Angstrom"


def report_loss(result: LossSpectrum, is_sheet: bool, log: Reporter) -> None:
    peaks = result.energies[result.loss.argmax(axis=1)]
    log.note(loss_peaks=peaks)
    if len(peaks) == 1:
        edge = ", where the spectrum ends" if peaks[0] == result.energies[-1] else ""
        log.say(f"The loss function is largest at {peaks[0]:.2f} eV{edge}")
        if result.energies[0] == 0 and abs(static := result.eps[0, 0].real) < 1e6:
            log.say(
                f"Static eps(q) = {static:.3f}; of independent particles it is {result.eps_independent[0, 0].real:.3f}"
            )
    shares = " to ".join(dict.fromkeys(f"{100 * share:.1f}" for share in (result.f_sum.min(), result.f_sum.max())))
    log.say(f"Share of the f-sum rule that the bands exhaust = {shares} %")
    if is_sheet:
        log.say(
            "The loss function is that of an isolated sheet. It and eps - 1 are means over the cell with its vacuum"
        )

"""States that have been found once, for a job that asks for the same k-points again and again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simple.arrays import Array
from simple.states.bloch import BlochStates

_FIELDS = ("energies", "vectors", "projections")


class KeptStates:
    """Keeps states until they fill some bytes. It keeps no velocities."""

    def __init__(self, room: float) -> None:
        self._room = room
        self._known = dict[bytes, tuple[Array, ...]]()
        self.keeps = room > 0

    def at(self, points: Array, solve: Callable[[Array], BlochStates]) -> BlochStates:
        names = [row.tobytes() for row in np.rint(1e9 * points).astype(np.int64)]
        missing = [number for number, name in enumerate(names) if name not in self._known]
        solved = solve(points[missing])
        new = {names[number]: tuple(getattr(solved, field)[k] for field in _FIELDS) for k, number in enumerate(missing)}
        if self._room > 0:
            self._known.update(new)
            self._room -= sum(getattr(solved, field).nbytes for field in _FIELDS)
        by_point = [new.get(name) or self._known[name] for name in names]
        stacked = dict(zip(_FIELDS, map(np.array, zip(*by_point, strict=True)), strict=True))
        return replace(solved, points=points, **stacked)  # type: ignore[arg-type]

"""What a long loop needs in order to go on after a kill."""

from simple.arrays import Array


class Checkpoint:
    """A checkpoint that keeps nothing. `files.checkpoint` has one that does.

    A state is a dictionary of arrays. Each rank saves its own rows of each, and gets all rows back.
    """

    def restore(self) -> dict[str, Array] | None:
        return None

    def due(self) -> bool:
        return False

    def save(self, **state: Array) -> None:
        pass

    def remove(self) -> None:
        pass


class StageCheckpoint(Checkpoint):
    """The checkpoint of a job that runs one loop several times. `label` is an array that tells which time it is."""

    def __init__(self, whole: Checkpoint, label: Array, saved: dict[str, Array] | None, is_root: bool) -> None:
        self._whole = whole
        self._saved = saved
        self._label = label if is_root else label[:0]

    def restore(self) -> dict[str, Array] | None:
        return self._saved

    def due(self) -> bool:
        return self._whole.due()

    def save(self, **state: Array) -> None:
        self._whole.save(stage=self._label, **state)

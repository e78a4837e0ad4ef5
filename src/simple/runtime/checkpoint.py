"""What a long loop needs in order to go on after a kill."""

from simple.arrays import Array


class Checkpoint:
    """This one keeps nothing; `files.checkpoint` has one that does.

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

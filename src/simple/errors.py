"""The one exception and the one warning that users see."""


class SimpleError(Exception):
    """A run cannot go on. `cause` says why, and `remedy` what to do about it."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


class SimpleWarning(UserWarning):
    """A run goes on, but its result deserves a second look."""


class NoRoomError(SimpleError):
    """A step does not fit in memory. Every rank knows that before the step begins."""


class ClosedGapError(SimpleError):
    """The quasiparticle energies leave no gap."""


class NoGapError(SimpleError):
    """A job needs a gap, and the Kohn-Sham bands have none."""

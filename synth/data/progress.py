"""How long computations tell their caller how far they are."""

from collections.abc import Callable

# Called with the steps done, and the steps in all if that is known.
Progress = Callable[[int, int | None], None]


def silent(done: int, total: int | None) -> None:
    """The progress of a computation that nobody watches."""

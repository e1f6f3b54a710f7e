"""What a search for a topology's solutions may spend, and where it keeps its results for the next one.

Every search is bounded by counts, so its result is the same on any machine. Only a time limit that the user
has given reads the clock. `synth._wiring` imports this module, so it must import nothing heavy.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Protocol

from synth.data.errors import refusal
from synth.data.progress import Progress, silent

if TYPE_CHECKING:
    from synth.coupling.topology import Topology
    from synth.data.arrays import Array

MOST_SOLUTIONS = 6000  # Enough for the extended box of twelve (3,840) and for seven triplets (5,040).


def check_time_limit(time_limit: float | None) -> None:
    """Refuse a time limit that is given, and is not positive."""
    if time_limit is not None and not time_limit > 0:
        cause, advice = "the time limit is {seconds:g} s", "Give a positive number of seconds."
        raise refusal("bad-time-limit", cause, advice, seconds=time_limit)


@dataclass(frozen=True)
class Budget:
    """The limits on a search, and whom it tells how far it is.

    `deadline` is on the monotonic clock, and is None without a time limit. `work` limits the paths that
    monodromy may track side by side, counted as paths of a section of ten resonators.
    """

    deadline: float | None = None
    work: float = math.inf
    progress: Progress = silent

    @classmethod
    def of(cls, time_limit: float | None, progress: Progress = silent) -> "Budget":
        """The budget of a user who gives so many seconds from now, or no limit."""
        check_time_limit(time_limit)
        return cls(None if time_limit is None else time.monotonic() + time_limit, progress=progress)

    @property
    def out_of_time(self) -> bool:
        """Whether the user's time limit has passed."""
        return self.deadline is not None and time.monotonic() >= self.deadline

    def share(self, fraction: float) -> "Budget":
        """This budget with a fraction of the time that is left."""
        if self.deadline is None:
            return self
        now = time.monotonic()
        return replace(self, deadline=now + fraction * (self.deadline - now))

    def most_paths(self, order: int) -> float:
        """`work`, in paths of a section of this order. A step solves N(N − 1)/2 equations, so it costs N⁶."""
        return self.work * (10 / order) ** 6


UNLIMITED = Budget()


class Store(Protocol):
    """What the search needs of the layer that opens files. Neither method may raise for a faulty file."""

    def load(self, topology: "Topology") -> "GeneralSolutions | None": ...

    def save(self, topology: "Topology", found: "GeneralSolutions") -> None: ...


@dataclass(frozen=True, eq=False)
class GeneralSolutions:
    """The complex `rotations` that carry one random complex `matrix`, in folded form, into a topology.

    They depend on the topology alone and are slow to find, so they are kept in the `store`, which
    `synth._wiring` supplies. `confirmations` counts the paths that found nothing new at the end of the
    search. It is 0 if the search was cut short.
    """

    store: ClassVar[Callable[[], Store]]

    matrix: "Array"
    rotations: "Array"
    confirmations: int = 0

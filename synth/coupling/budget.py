"""The limits on a search: its time, and its size."""

import math
import time
from dataclasses import dataclass, replace

from synth.data.errors import InputError
from synth.data.progress import Progress, silent

MOST_SOLUTIONS = 6000  # Enough for the extended box of twelve (3,840) and for seven triplets (5,040).
MOST_RESONATORS = 30  # The Jacobian of the rotations has N⁴/4 entries.


def check_time_limit(time_limit: float | None) -> None:
    """Refuse a time limit that is given, and is not positive."""
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit is {time_limit:g} s", "Give a positive number of seconds.")


@dataclass(frozen=True)
class Budget:
    """When a search must end, on the monotonic clock, and whom it tells how far it is."""

    deadline: float = math.inf
    progress: Progress = silent

    @classmethod
    def of(cls, time_limit: float | None, progress: Progress = silent) -> "Budget":
        """So many seconds from now, or no limit."""
        check_time_limit(time_limit)
        return cls(time.monotonic() + (time_limit or math.inf), progress)

    @property
    def seconds(self) -> float:
        """The time that is left, as a limit that `of` takes: never quite zero."""
        return max(self.deadline - time.monotonic(), math.ulp(0))

    @property
    def spent(self) -> bool:
        """Whether the time is up."""
        return time.monotonic() >= self.deadline

    def share(self, fraction: float) -> "Budget":
        """A budget with this fraction of the time that is left."""
        now = time.monotonic()
        return replace(self, deadline=now + fraction * (self.deadline - now))

"""One measured error beside its limit: the unit of every verdict."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    """An error and the limit that it must keep.

    `name` is a short phrase such as "matrix against data", `measure` says how the error was taken, and
    `advice` says what is likely wrong when the check fails.
    """

    name: str
    value: float
    limit: float
    measure: str
    advice: str = ""

    @property
    def passed(self) -> bool:
        """Whether the limit holds. A value that is not a number fails."""
        return bool(self.value <= self.limit)

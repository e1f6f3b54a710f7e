"""One measured error beside its limit: the unit of every verdict."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from synth.data.findings import Finding, as_findings

NO_ADVICE = Finding("over-limit", "")


@dataclass(frozen=True)
class Check:
    """An error and the limit that it must keep.

    `name` is a short phrase such as "matrix against data", `measure` says how the error was taken, and
    `advice` says what is likely wrong when the check fails, and what to do.
    """

    name: str
    value: float
    limit: float
    measure: str
    advice: Finding = NO_ADVICE

    @property
    def passed(self) -> bool:
        """Whether the limit holds. A value that is not a number fails."""
        return bool(self.value <= self.limit)


def failure(check: Check) -> str:
    """That a check failed, as a sentence. A count that must be zero is left to the advice to explain.

    >>> print(failure(Check("matrix against data", 0.05, 0.02, "rms")))
    Failed the check "matrix against data", with 0.05 where 0.02 is allowed.
    """
    counted = check.limit == 0 and check.advice
    figures = "" if counted else f", with {check.value:.2g} where {check.limit:.2g} is allowed"
    return f'Failed the check "{check.name}"{figures}.'


def checks_data(checks: Iterable[Check]) -> list[dict[str, Any]]:
    """The checks, for JSON."""
    return [asdict(check) | {"passed": check.passed} for check in checks]


def check_from(entry: Mapping[str, Any]) -> Check:
    """One check of `checks_data`, in which null stands for a value that is not a number."""
    value = math.nan if entry["value"] is None else float(entry["value"])
    measure, advice = (str(entry.get(key, "")) for key in ("measure", "advice"))
    return Check(str(entry["name"]), value, float(entry["limit"]), measure, *as_findings([advice]))

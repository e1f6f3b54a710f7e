"""What is known at each moment of a tuning session, and how a saved file changes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import InputError, SynthError
from synth.data.reading import read
from synth.data.sweep import Sweep
from synth.tuning.tuner import Advice, Tuner
from synth.views.tuning import filters

MAX_HISTORY = 10_000  # Older sweeps are forgotten, so that a session can run for days.


class Reading(NamedTuple):
    """One good sweep: its number, its file and when that was saved, the worst return loss, and the advice."""

    number: int
    file: str
    saved: datetime
    return_loss: float
    advice: str


@dataclass(frozen=True, eq=False)
class Moment:
    """The last good result and those before it. `problem` says why the newest file gave none.

    `frequency` is the whole grid of the last good sweep.
    """

    latest: Advice | None = None
    history: tuple[Reading, ...] = ()
    problem: str = ""
    frequency: Array | None = None

    @property
    def count(self) -> int:
        """The number of good sweeps so far."""
        return self.history[-1].number if self.history else 0

    def after(self, path: Path, tuner: Tuner, ports: Sequence[int] | None) -> "Moment":
        """The state once a file has been saved. A bad one leaves the last good result."""
        try:
            sweep = read(path, ports=ports)
            saved = datetime.fromtimestamp(path.stat().st_mtime)
            self._check_whole(sweep)
            advice = tuner.tune(sweep, self.latest)
        except InputError as error:
            return replace(self, problem=f"{path.name}: {InputError(error.cause, error.cure)}")
        except (SynthError, OSError, ArithmeticError, ValueError, MemoryError) as error:
            return replace(self, problem=f"{path.name} could not be used: {error}")
        for check in advice.checks:
            if not check.passed:
                cause = f"{check.name} is {check.value:.2g}, over the limit of {check.limit:.2g}"
                return replace(self, problem=f"{path.name}: {cause}. {check.advice}")
        worst = min(one.return_loss for one in filters(advice).values())
        reading = Reading(self.count + 1, path.name, saved, worst, next_move(advice)[0])
        return Moment(advice, (*self.history[1 - MAX_HISTORY :], reading), "", sweep.frequency)

    def _check_whole(self, sweep: Sweep) -> None:
        """Refuse a file that ends early at the end of a line, which no reader can tell from a whole one."""
        count, whole = len(sweep.frequency), self.frequency
        if whole is not None and count < len(whole) and np.array_equal(sweep.frequency, whole[:count]):
            raise InputError(
                f"the file has only {count} of {len(whole)} points",
                "If the sweep was shortened on purpose, start watching again.",
            )


def next_move(advice: Advice) -> tuple[str, str]:
    """What to do now, and why. In a multiplexer, the channel that lacks most comes first."""
    if advice.tuned:
        return "Tuned", ""
    pending = [(prefix, one) for prefix, one in filters(advice).items() if one.steps]
    if not pending:
        return "Not tuned", "every entry that the sweep determines is on target"
    prefix, one = min(pending, key=lambda pair: pair[1].return_loss - pair[1].target_return_loss)
    step = one.steps[0]
    action = prefix + step.action
    return action[0].upper() + action[1:], f"{step.reason}; then {step.return_loss:.1f} dB"

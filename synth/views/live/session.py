"""The state of a live session: how each saved file changes it, and what it leaves behind at the end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from exporters.text import csv_text
from synth.data.arrays import Array
from synth.data.errors import InputError, SynthError, refusal
from synth.data.findings import Finding
from synth.data.reading import read
from synth.data.sweep import Sweep
from synth.tuning.tuner import Advice, Tuner
from synth.views import tuning
from synth.views.outcome import Outcome

_MAX_HISTORY = 10_000  # Older sweeps are forgotten, so that a session can run for days.
_RECENT = 4  # The sweeps that the page has room to list.
_COLUMNS = ("number", "file", "saved", "return_loss_db", "advice")


class Reading(NamedTuple):
    """One good sweep: its number, its file and when that was saved, the worst return loss, and the advice."""

    number: int
    file: str
    saved: datetime
    return_loss: float
    advice: str


class NextMove(NamedTuple):
    """What to do now, as an `instruction` for people and as a step's `action` for programs; and why."""

    instruction: str
    action: str
    reason: str


@dataclass(frozen=True, eq=False)
class State:
    """The last good result and those before it. `problem` says why the newest file gave none.

    `recent` repeats the end of `history`, with instructions in place of actions. `frequency` is the whole
    grid of the last good sweep.
    """

    latest: Advice | None = None
    history: tuple[Reading, ...] = ()
    recent: tuple[Reading, ...] = ()
    problem: Finding | None = None
    frequency: Array | None = None

    @property
    def count(self) -> int:
        """The number of good sweeps so far."""
        return self.history[-1].number if self.history else 0

    def after(self, path: Path, tuner: Tuner, ports: Sequence[int] | None) -> "State":
        """The state once a file has been saved. A bad one leaves the last good result."""
        try:
            sweep = read(path, ports=ports)
            saved = datetime.fromtimestamp(path.stat().st_mtime)
            self._check_whole(sweep)
            advice = tuner.tune(sweep, self.latest)
        except InputError as error:
            # The page has no room for the folder. A cure for this file would be given the watched path.
            error.path, error.line = path.name, None
            return replace(self, problem=error.finding.with_cures())
        except (SynthError, OSError, ArithmeticError, ValueError, MemoryError) as error:
            cause = "{path} could not be used: {error}"
            return replace(self, problem=Finding("sweep-unusable", cause, path=path.name, error=str(error)))
        for check in advice.checks:
            if not check.passed:
                subject = (
                    f"{path.name}: {check.name} is {check.value:.2g}, over the limit of {check.limit:.2g}"
                )
                return replace(self, problem=check.advice.about(subject, path=path.name, check=check.name))
        worst, move = min(one.return_loss for one in tuning.filters(advice).values()), next_move(advice)
        reading = Reading(self.count + 1, path.name, saved, worst, move.action)
        history = (*self.history, reading)[-_MAX_HISTORY:]
        recent = (*self.recent, reading._replace(advice=move.instruction))[-_RECENT:]
        return State(advice, history, recent, None, sweep.frequency)

    def _check_whole(self, sweep: Sweep) -> None:
        """Refuse a file that ends early at the end of a line, which no reader can tell from a whole one."""
        count, whole = len(sweep.frequency), self.frequency
        if whole is not None and count < len(whole) and np.array_equal(sweep.frequency, whole[:count]):
            cause = "the file has only {count} of {whole} points"
            advice = "If the sweep was shortened on purpose, start watching again."
            raise refusal("sweep-cut-short", cause, advice, count=count, whole=len(whole))


def next_move(advice: Advice) -> NextMove:
    """What to do now, and why. In a multiplexer, the channel that lacks most comes first."""
    if advice.tuned:
        return NextMove("Tuned", "Tuned", "")
    pending = [(prefix, one) for prefix, one in tuning.filters(advice).items() if one.steps]
    if not pending and any(note.code == "sweep-too-narrow" for note in advice.notes):
        return NextMove("Widen the sweep", "Widen the sweep", "it holds no resonance")
    if not pending:
        return NextMove("Not tuned", "Not tuned", "no step would gain anything; the notes say why")
    prefix, one = min(pending, key=lambda pair: pair[1].return_loss - pair[1].target_return_loss)
    step = one.steps[0]
    instruction, action = (x[0].upper() + x[1:] for x in (f"{prefix}{step}", prefix + step.action))
    return NextMove(instruction, action, f"{tuning.reason(step)}; then {tuning.after(step)}")


def outcome(state: State) -> Outcome:
    """The last good sweep's advice, with history.csv."""
    stale = [state.problem.about("The newest file gave no result")] if state.problem else []
    rows = [
        (x.number, x.file, x.saved.isoformat(timespec="seconds"), x.return_loss, x.advice)
        for x in state.history
    ]
    summary = {"stale": bool(stale), "history": [dict(zip(_COLUMNS, row, strict=True)) for row in rows]}
    if state.latest is None:
        return Outcome("No sweep was tuned.", summary, notes=stale, report=None)
    last = tuning.outcome(state.latest)
    return replace(
        last,
        summary={**last.summary, **summary},
        notes=[*last.notes, *stale],
        tables=[replace(table, brief=False) for table in last.tables],
        files={**last.files, "history.csv": csv_text([_COLUMNS, *rows])},
    )

"""The state of a live session: how each sweep and each entered turn changes it, and how it ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from synth.data.check import failure
from synth.data.errors import InputError, SynthError, refusal
from synth.data.findings import Finding
from synth.data.reading import read
from synth.data.sweep import Sweep
from synth.tuning.settling import Verdict
from synth.tuning.steps import OUT_OF_BAND
from synth.tuning.tuner import Advice, Tuner
from synth.tuning.turns import Entered, TurnRecord
from synth.tuning.verdict import Tuning
from synth.views import tuning
from synth.views.live.guidance import (
    Lead,
    NextMove,
    Screw,
    is_coarse,
    lead_of,
    next_move,
    screws_of,
    setting_of,
)
from synth.views.outcome import Outcome

_MAX_HISTORY = 10_000  # Older sweeps stay only in history.csv, so that a session can run for days.
_FAILURES = SynthError, OSError, ArithmeticError, ValueError, MemoryError
# A sweep that no other confirms was whole if it is fitted within this factor, and amount, of a whole one.
_AS_WELL = 2.0, 1e-3
_PARTS = [1 / 6] * 9 + [-1 / 2]  # A long turn may pause after any sixth of its step, or overshoot by half.
COLUMNS = "number", "file", "saved", "return_loss_db", "advice", "moved"


class Reading(NamedTuple):
    """One good sweep: its number, its file and when that was saved, the worst return loss, and the advice."""

    number: int
    file: str
    saved: datetime
    return_loss: float
    advice: str


class Row(NamedTuple):
    """A reading, its advice as an `instruction`, and the `screw` that had moved most, by so many `hertz`."""

    reading: Reading
    instruction: str
    screw: Screw | None
    hertz: float

    @property
    def moved(self) -> str:
        """That move, in words."""
        return self.screw.moved_by(self.hertz) if self.screw else ""

    @property
    def cells(self) -> tuple[object, ...]:
        """The values of the `COLUMNS`, with the advice in the page's words."""
        number, file, saved, return_loss, _ = self.reading
        return number, file, saved.isoformat(timespec="seconds"), return_loss, self.instruction, self.moved

    @property
    def data(self) -> dict[str, object]:
        """The same for JSON, whose "advice" is the step's action."""
        cells = dict(zip(COLUMNS, self.cells, strict=True))
        return cells | {"advice": self.reading.advice, "instruction": self.instruction}


class Job(NamedTuple):
    """A sweep, its file or analyser, the time at which it came, and the turns that were `made` before it.

    It is `unconfirmed` if it differs from the analyser's sweep before it.
    """

    sweep: Sweep
    name: str
    time: float
    made: tuple[Entered, ...]
    unconfirmed: bool = False


@dataclass(frozen=True, eq=False)
class State:
    """The last good result, and the `rows` of the history.

    `problem` says why the newest sweep gave no result, and `fault` why none comes. `shown` is the sweep on
    the plot, and `due` the one that is being tuned. `lead` is the step that the page puts first. `misfit`
    is the fit's error on a whole sweep. `count` counts the good sweeps, and `unit` the filters.
    """

    live: bool
    screws: tuple[Screw, ...]
    turns: TurnRecord
    latest: Advice | None = None
    lead: Lead | None = None
    rows: tuple[Row, ...] = ()
    problem: Finding | None = None
    fault: Finding | None = None
    shown: Job | None = None
    due: Job | None = None
    moving: bool = False
    misfit: float = math.inf
    count: int = 0
    unit: int = 0

    @classmethod
    def of(cls, tuner: Tuner, live: bool) -> "State":
        """The state before any sweep, which will come from a `live` analyser or else from files."""
        screws = screws_of(tuner.targets)
        return cls(live, screws, TurnRecord(tuple(screw.kind for screw in screws)))

    @property
    def stale(self) -> Finding | None:
        """Why the last result may no longer hold."""
        return self.fault or self.problem

    @property
    def move(self) -> NextMove | None:
        """What to do now."""
        return next_move(self.latest, self.lead, self.screws, self.turns) if self.latest else None

    def job_for(self, path: Path, ports: Sequence[int] | None) -> Job | Finding:
        """The sweep in a file that has been saved, or why there is none."""
        try:
            job = Job(read(path, ports=ports), path.name, path.stat().st_mtime, self.turns.waiting)
            self._check_whole(job.sweep)
        except _FAILURES as error:
            return _problem(error, path.name)
        return job

    def seen(self, job: Job, verdict: Verdict) -> "State":
        """The state once an analyser has sent a sweep. It becomes `due` if it may tell something new."""
        state = replace(self, shown=job, fault=None, moving=verdict == "moving")
        if verdict == "new" or (job.unconfirmed and not self.due):
            return replace(state, due=job)
        if verdict == "moving" or self.due or self.problem:
            return state
        turns = self.turns.paired(job.made)
        # The turn of a hidden resonator may hardly show, and the tuner must hear of it all the same.
        if self.latest is None or set(job.made) & set(turns.waiting):
            return replace(state, turns=turns, due=job)
        return replace(state, turns=turns, count=self.count + 1)

    def tuned(self, job: Job, tuner: Tuner) -> Advice | Finding:
        """The advice for a sweep, or why there is none."""
        try:
            advice = tuner.tune(job.sweep, self._start)
        except _FAILURES as error:
            return _problem(error, job.name)
        for check in advice.checks:
            if not check.passed:
                found = check.advice.after(failure(check))
                return found.about(job.name, path=job.name, check=check.name)
        return advice

    def after(self, job: Job, result: Advice | Finding) -> "State":
        """The state once a sweep has been tuned. A bad one leaves the last good result.

        Every file is listed in the history, but of an analyser's sweeps only those that tell something.
        """
        state = replace(self, due=None if self.due is job else self.due)
        if job.unconfirmed and not self._shows_whole(result):
            return state
        if isinstance(result, Finding):
            return replace(state, problem=result)
        setting = setting_of(result, self.count + 1, job.sweep)
        made = tuple(x for x in job.made if x in self.turns.waiting)
        expected = made[-1].screw if made else self.lead.screw if self.lead and self.live else None
        moved = self.turns.moved(setting, expected)
        lead = lead_of(result, self.screws, self.lead if self.live else None, moved)
        turns = self.turns.after(setting, made, expected)
        state = replace(state, latest=result, lead=lead, turns=turns, problem=None, count=setting.number)
        state = replace(
            state, misfit=min(result.checks[0].value, self.misfit if job.unconfirmed else math.inf)
        )
        move = next_move(result, lead, self.screws, turns)
        if not self.live:
            state = replace(state, shown=job, fault=None)
        elif turns is self.turns and self.rows and move.action == self.rows[-1].reading.advice:
            return state
        worst = min(one.return_loss for one in tuning.filters(result).values())
        reading = Reading(setting.number, job.name, datetime.fromtimestamp(job.time), worst, move.action)
        row = Row(reading, move.instruction, None, 0.0)
        if moved is not None:
            ends = self.turns.settings[-1].values[moved], setting.values[moved]
            row = row._replace(screw=self.screws[moved], hertz=self.screws[moved].hertz(*ends))
        return replace(state, rows=(*self.rows, row)[-_MAX_HISTORY:])

    def entered(self, screw: int, turns: float) -> "State":
        """The state once a turn has been entered. An analyser's next sweep will show it, if none has yet."""
        record = self.turns.entered(screw, turns)
        return replace(self, turns=record if self.live else record.paired(record.waiting[-1:], late=1))

    def for_next_unit(self) -> "State":
        """The state with nothing known of the filter, but for the gains of its screws."""
        fresh = State(self.live, self.screws, self.turns.for_next_unit(), unit=self.unit + 1)
        return replace(fresh, rows=self.rows, fault=self.fault, count=self.count)

    @property
    def _start(self) -> Advice | None:
        """The last result, with a memory that expects the leading step first.

        An analyser also sweeps in the pauses of a long turn, so any part of such a step may have been made.
        """
        last, lead = self.latest, self.lead
        if not (lead and isinstance(last, Tuning) and last._memory):
            return last
        steps, parts = (
            last._memory.steps,
            _PARTS if self.live and abs(lead.step.change) > OUT_OF_BAND else [1],
        )
        steps = np.r_[np.outer(parts, steps[lead.place]), np.delete(steps, lead.place, axis=0)]
        return replace(last, _memory=replace(last._memory, steps=steps))

    def _shows_whole(self, result: Advice | Finding) -> bool:
        """Whether a fit shows that no screw moved during its sweep. While resonators are hidden, none can."""
        if isinstance(result, Finding) or is_coarse(result):
            return False
        return result.checks[0].value <= _AS_WELL[0] * self.misfit + _AS_WELL[1]

    def _check_whole(self, sweep: Sweep) -> None:
        """Refuse a file that ends early at the end of a line, which no reader can tell from a whole one."""
        count, whole = len(sweep.frequency), self.shown.sweep.frequency if self.shown else ()
        if count < len(whole) and np.array_equal(sweep.frequency, whole[:count]):
            cause = "the file has only {count} of {whole} points"
            advice = "If the sweep was shortened on purpose, start watching again."
            raise refusal("sweep-cut-short", cause, advice, count=count, whole=len(whole))


def _problem(error: Exception, name: str) -> Finding:
    if isinstance(error, InputError):
        # The page has no room for the folder. A cure for this file would be given the watched path.
        error.path, error.line = name, None
        return error.finding.with_cures()
    return Finding("sweep-unusable", "{path} could not be used: {error}", path=name, error=str(error))


def outcome(state: State, notes: Sequence[Finding]) -> Outcome:
    """The last good sweep's advice, with the history and some more notes."""
    stale = [state.stale.about("The newest sweep gave no result")] if state.stale else []
    if not stale and (state.moving or state.due) and state.latest:
        stale = [Finding("moved-since", "The filter has changed since the last sweep that was analysed.")]
    summary = {"stale": bool(stale), "history": [row.data for row in state.rows]}
    if state.latest is None:
        return Outcome("No sweep was analysed.", summary, notes=[*stale, *notes], report=None)
    last = tuning.outcome(state.latest)
    return replace(
        last,
        summary={**last.summary, **summary},
        notes=[*last.notes, *stale, *notes],
        tables=[replace(table, brief=False) for table in last.tables],
    )

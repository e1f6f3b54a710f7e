"""The live page's content: its frame, and the events that keep it up to date.

The panel holds all that is text, as HTML. The plot is drawn in the browser, from what `traces` gives.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from exporters.rendering import render
from synth.coupling.matrix import node_names
from synth.data.findings import Finding, as_findings
from synth.data.mask import Margin
from synth.data.wording import si_prefix
from synth.tuning.entries import Deviation, bench_unit, rounded
from synth.tuning.steps import Step
from synth.tuning.verdict import Tuning
from synth.views.live import traces
from synth.views.live.guidance import (
    as_connected,
    by_port,
    in_turns,
    is_coarse,
    keeps_its_unit,
    sequence,
    turn_words,
)
from synth.views.live.session import Row, State
from synth.views.tuning import filters, notes

_NEAR = 0.05  # An error below this share of the target's reflection is marked as good.
_FULL_SCALE = 1.0  # The normalised error that fills half a bar.
_LISTED = 20, 1000  # The lines of the history, and the most sweeps that they stand for.
_CALIBRATION = {
    "uncalibrated": "Uncalibrated",
    "partly-calibrated": "Partly calibrated",
    "calibration-unknown": "Calibration unknown",
}
_LIMIT_NAMES = {"return loss": "Return loss ≥", "pass": "Insertion loss ≤", "stop": "Rejection ≥"}


class Bar(NamedTuple):
    """`offset`, from −1 to 1, is where a screw or entry stands. `text` points the way back."""

    name: str
    offset: float
    text: str
    unit: str
    state: str


class _Adjustment(NamedTuple):
    """The `amount` to add to a screw or entry, its normalised `change`, its step's name, and its `turns`."""

    label: str
    step: str
    amount: float
    unit: str
    change: float
    in_range: bool = True
    turns: float = math.nan


class Page:
    """The page of a session that follows a `source`: a `live` analyser, perhaps `simulated`, or files."""

    def __init__(self, source: str, live: bool, simulated: bool) -> None:
        self._facts = {"source": source, "live": live, "simulated": simulated}
        self._made: dict[str, tuple[tuple[object, ...], str]] = {}

    def frame(self, state: State) -> Callable[..., str]:
        """What gives the whole page, from its `panel` and its script's `nonce`."""
        return partial(render, "pages/live.html.j2", screws=[x.label for x in state.screws], **self._facts)

    def events(self, state: State, more_notes: Sequence[Finding]) -> dict[str, str]:
        """The text of each event by its name, which is "message" for the panel."""
        found = {"message": render("pages/live_panel.html.j2", **_panel(state, more_notes), **self._facts)}
        if job := state.shown:
            sweep, advice = as_connected(job.sweep, state.latest), state.latest
            ends = tuple(sweep.frequency[[0, -1]])
            found["scene"] = self._once("scene", (advice, ends), traces.scene, advice, state.screws, sweep)
            key = job.sweep, sweep is job.sweep
            found["traces"] = self._once("traces", key, traces.traces, sweep, state.screws, job.time)
        return found

    def _once(self, name: str, key: tuple[object, ...], make: Callable[..., str], *arguments: Any) -> str:
        """An event's text, which is made again only if its `key` has changed."""
        if name not in self._made or self._made[name][0] != key:
            self._made[name] = key, make(*arguments)
        return self._made[name][1]


def _panel(state: State, more_notes: Sequence[Finding]) -> dict[str, Any]:
    advice, record, move = state.latest, state.turns, state.move
    parts, coarse = filters(advice) if advice else {}, bool(advice and is_coarse(advice))
    bars, unentered = _bars(state), record.unentered[-1:]
    last = [turn_words(state.screws[x.screw], x.turns, x) for x in record.turned[-1:]]
    last += [turn_words(state.screws[x.screw], x.turns, None) for x in record.waiting]
    just_moved = unentered and unentered == [record.moves[-1]]
    return {
        "problem": state.stale,
        "frozen": state.fault is not None,
        "activity": "Moving" if state.moving else "Fitting" if state.due or record.waiting else "Steady",
        "warnings": _warnings(state),
        "stage": "tuned" if advice and advice.tuned else "coarse" if coarse else "fine" if advice else "",
        "move": move,
        "turns": "" if not move or math.isnan(move.turns) else "-" * (move.turns < 0) + in_turns(move.turns),
        "next_screw": state.screws[state.lead.screw].label if state.lead else "",
        "moved_screw": state.screws[unentered[0][1]].label if just_moved else "",
        "last_turn": last[-1] if last else "",
        "worst": min(parts.values(), key=lambda x: x.return_loss - x.target_return_loss, default=None),
        "sequence": sequence(advice, state.lead) if coarse and isinstance(advice, Tuning) else (),
        "bars": bars,
        "margins": [_margin(prefix, x) for prefix, one in parts.items() for x in one.margins],
        "no_limits": Finding(
            "no-specification",
            "There is no specification, so the filter counts as tuned when it is close to its target.",
            "For limit lines, give {arg.return_loss}, {arg.pass_bands} or {arg.stop_bands}.",
        ),
        "notes": [*more_notes, *(notes(advice) if advice else ())],
        "history": _history(state.rows),
    }


def _warnings(state: State) -> list[str]:
    """What is wrong with the sweep on the plot, in a word or two."""
    if state.shown is None:
        return []
    sweep = as_connected(state.shown.sweep, state.latest)
    missing = [x for x in traces.wanted_entries(state.screws) if traces.trace_of(sweep, x) is None]
    codes = {note.code for note in as_findings(sweep.notes)}
    return [
        *(words for code, words in _CALIBRATION.items() if code in codes),
        *(f"{traces.name_of(entry)} not measured" for entry in missing),
        *["Ports swapped"] * (sweep is not state.shown.sweep),
    ]


def _history(rows: Sequence[Row]) -> list[Row]:
    """The newest rows first. Those of one screw in a row count as one move."""
    runs = groupby(rows[: -_LISTED[1] : -1], lambda row: row.screw.label if row.screw else row.reading.number)
    groups = [list(run) for _, run in runs][: _LISTED[0]]
    return [run[0]._replace(hertz=sum(row.hertz for row in run)) for run in groups]


def _margin(prefix: str, margin: Margin) -> tuple[str, str, str, bool]:
    """A limit's name, its band, its margin in words, and whether it is met."""
    scale, si = si_prefix(min(max(f for f in margin[1:3] if f < math.inf), 1e6))
    low, high = (f"{f / scale:.7g}" if 0 < f < math.inf else "" for f in margin[1:3])
    band = (f"{low}–{high}" if low and high else f"from {low}" if low else f"up to {high}") + f" {si}Hz"
    amount = "not measured" if math.isnan(margin.margin_db) else f"{margin.margin_db:+.1f} dB"
    name = f"{prefix}{_LIMIT_NAMES[margin.kind]} {margin.limit_db:.3g} dB"
    return name, band, amount.replace("-", "−"), margin.margin_db >= 0


def _bars(state: State) -> list[Bar]:
    bars, lead = [], state.lead
    for port, one in by_port(state.latest).items() if state.latest else ():
        first = [screw.port for screw in state.screws].index(port)

        def turns(k: int, change: float, first: int = first) -> float:
            return (
                state.turns.turns_for(first + k, change).turns if state.turns.knows(first + k) else math.nan
            )

        step = lead.step if lead and state.screws[lead.screw].port == port else None
        bars += [x._replace(name=f"P{port} " * bool(port) + x.name) for x in bars_of(one, step, turns)]
    return bars


def bars_of(
    advice: Tuning, step: Step | None = None, turns: Callable[[int, float], float] | None = None
) -> list[Bar]:
    """A bar for each screw that has a move, and for each resonator or coupling that has no such screw.

    That of the `step` is marked. `turns` gives those for a change of the entry with some index, or NaN.
    """
    calibration = advice._tuning_target.screws
    gains = {screw.name: screw.gain for screw in calibration.screws} if calibration else {}
    near, bars = _NEAR * 10 ** (-advice.target_return_loss / 20), []
    for k, deviation in enumerate((*advice.resonators, *advice.couplings)):
        adjustments = [
            _Adjustment(x.name, x.name, x.move, x.unit, x.move * gains[x.name], x.in_range)
            for x in advice.screws
            if x.entry == deviation.name and not math.isnan(x.move)
        ]
        for x in adjustments or [_in_hertz(advice, deviation)]:
            is_next = step is not None and x.step == step.name
            if turns and not keeps_its_unit(advice, deviation.name):
                x = x._replace(turns=turns(k, step.change if step and is_next else x.change))
            bars.append(_bar(x, near, is_next))
    return bars


def _in_hertz(advice: Tuning, deviation: Deviation) -> _Adjustment:
    """What to add to a resonator's frequency, or to a coupling's strength whatever its sign."""
    first, second = map(node_names(advice.target.order).index, deviation.between)
    sense = 1 if first == second else np.sign(advice.target.values[first, second])
    scale, unit = bench_unit(advice.target)
    label = deviation.name.replace("resonator ", "R").removeprefix("coupling ")
    return _Adjustment(label, deviation.name, -sense * deviation.error_hz / scale, unit, -deviation.delta)


def _bar(change: _Adjustment, near: float, is_next: bool) -> Bar:
    """The scale is linear within the good zone and logarithmic beyond, so that coarse and fine both show."""
    if math.isnan(change.amount):
        return Bar(change.label, 0.0, "no advice", "", "unknown")
    length = min(math.asinh(abs(change.change) / near) / math.asinh(_FULL_SCALE / near), 1)
    offset = math.copysign(length, -change.amount)
    if abs(change.change) <= near and not is_next:
        return Bar(change.label, offset, "✓", "", "good")
    arrow, sign = ("▶", "+") if change.amount > 0 else ("◀", "−")
    text, unit = sign + rounded(abs(change.amount), math.inf) + "!" * (not change.in_range), change.unit
    if not math.isnan(change.turns):
        text, unit = in_turns(change.turns), "turns in" if change.turns > 0 else "turns out"
    return Bar(change.label, offset, arrow + text, unit, "next" if is_next else "off")

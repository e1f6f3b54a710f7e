"""The live page's content: the next move, a bar for each screw, the response, and the latest sweeps."""

import math
from typing import Any, NamedTuple

import numpy as np

from exporters.rendering import render
from synth.coupling.matrix import node_names
from synth.data.arrays import Array, decibels, spread
from synth.data.wording import format_quantity
from synth.tuning.entries import Deviation, bench_unit, rounded
from synth.tuning.limits import Margin
from synth.tuning.verdict import Tuning
from synth.views.live.session import State, next_move
from synth.views.tuning import filters, notes

_NEAR = 0.05  # An error below this share of the target's reflection is marked as good.
_FULL_SCALE = 1.0  # The normalised error that fills half a bar.
_BARS_IN_COLUMN = 13  # So many fit a screen 1080 pixels high, in type that can be read from the bench.
_WIDTH, _HEIGHT = 1000, 500  # The plot's size in SVG units, fine enough to round its points to whole ones.
_DEPTH_DB, _SPAN = 60, 2.0  # The plot's range in dB and in |Ω|: the pass band and its skirts.
_POINTS = 400  # The most points of a curve. More would not show, and would slow each update.


class Bar(NamedTuple):
    """`offset`, from −1 to 1, is where a screw or entry stands. `text` points the way back."""

    name: str
    offset: float
    text: str
    unit: str
    state: str


class _Adjustment(NamedTuple):
    """The `amount` to add to a screw or entry, the normalised `error` it corrects, and its step's name."""

    label: str
    step: str
    amount: float
    unit: str
    error: float
    in_range: bool = True


def panel(state: State, watched: str) -> str:
    """The part of the page that changes."""
    advice = state.latest
    parts = filters(advice) if advice else {}
    bars = [
        bar._replace(name=prefix.replace("Port ", "P").replace(":", "") + bar.name)
        for prefix, one in parts.items()
        for bar in bars_of(one)
    ]
    columns = math.ceil(len(bars) / _BARS_IN_COLUMN) or 1
    worst = min(parts.values(), key=lambda one: one.return_loss - one.target_return_loss, default=None)
    return render(
        "pages/live_panel.html.j2",
        watched=watched,
        problem=state.problem,
        tuned=bool(advice and advice.tuned),
        move=next_move(advice) if advice else None,
        worst=worst,
        bars=bars,
        columns=columns,
        rows=math.ceil(len(bars) / columns),
        plot=_plot(worst) if worst else None,
        margins=[_margin(prefix, x) for prefix, one in parts.items() for x in one.margins],
        notes=notes(advice) if advice else (),
        history=state.recent[::-1],
    )


def _margin(prefix: str, margin: Margin) -> tuple[str, str, bool]:
    """A limit's name, its margin in words, and whether it is met."""
    name = margin.kind.capitalize()
    name += "" if margin.kind == "return loss" else f" from {format_quantity(margin.low_hz, 'Hz', 4)}"
    amount = "not measured" if math.isnan(margin.margin_db) else f"{margin.margin_db:+.1f} dB"
    return prefix + name, amount.replace("-", "−"), margin.margin_db >= 0


def bars_of(advice: Tuning) -> list[Bar]:
    """A bar for each screw that has a move, and for each resonator or coupling that has no such screw."""
    calibration, first = advice._tuning_target.screws, advice.steps[0].name if advice.steps else None
    gains = {screw.name: abs(screw.gain) for screw in calibration.screws} if calibration else {}
    near, bars = _NEAR * 10 ** (-advice.target_return_loss / 20), []
    for deviation in (*advice.resonators, *advice.couplings):
        adjustments = [
            _Adjustment(x.name, x.name, x.move, x.unit, abs(x.move) * gains[x.name], x.in_range)
            for x in advice.screws
            if x.entry == deviation.name and not math.isnan(x.move)
        ]
        bars += [
            _bar(change, near, change.step == first)
            for change in adjustments or [_in_hertz(advice, deviation)]
        ]
    return bars


def _in_hertz(advice: Tuning, deviation: Deviation) -> _Adjustment:
    """What to add to a resonator's frequency, or to a coupling's strength whatever its sign."""
    first, second = map(node_names(advice.target.order).index, deviation.between)
    sense = 1 if first == second else np.sign(advice.target.values[first, second])
    scale, unit = bench_unit(advice.target)
    label = deviation.name.replace("resonator ", "R").removeprefix("coupling ")
    return _Adjustment(label, deviation.name, -sense * deviation.error_hz / scale, unit, abs(deviation.delta))


def _bar(change: _Adjustment, near: float, is_next: bool) -> Bar:
    """The scale is linear within the good zone and logarithmic beyond, so that coarse and fine both show."""
    if math.isnan(change.amount):
        return Bar(change.label, 0.0, "no advice", "", "unknown")
    length = min(math.asinh(change.error / near) / math.asinh(_FULL_SCALE / near), 1)
    offset = math.copysign(length, -change.amount)
    if change.error <= near and not is_next:
        return Bar(change.label, offset, "✓", "", "good")
    text = (
        ("▶+" if change.amount > 0 else "◀−")
        + rounded(abs(change.amount), math.inf)
        + "!" * (not change.in_range)
    )
    return Bar(change.label, offset, text, change.unit, "next" if is_next else "off")


def _plot(advice: Tuning) -> dict[str, Any]:
    """Polylines of the reflection and the transmission, measured and wanted, and the axes' marks."""
    target, sweep = advice.target, advice.sweep
    lowpass = target.band.lowpass(sweep.frequency)
    shown = np.flatnonzero(abs(lowpass) <= _SPAN)
    shown = shown[spread(len(shown), _POINTS)]
    grid = np.linspace(-_SPAN, _SPAN, _POINTS)
    wanted = abs(advice._target_response(target.band.frequency(grid))).reshape(len(grid), -1)
    measured = abs(sweep.s[shown]).reshape(len(shown), -1)
    return {
        "target": [_polyline(grid, wanted[:, [0, 3]].max(axis=1)), _polyline(grid, wanted[:, 2])],
        "reflection": _polyline(lowpass[shown], measured[:, [0, 3]].max(axis=1)),
        "transmission": _polyline(lowpass[shown], measured[:, [1, 2]].max(axis=1)),
        "levels": [(level * _HEIGHT / _DEPTH_DB, -level) for level in range(0, _DEPTH_DB, 20)],
        "edges": [
            (_across(edge), format_quantity(float(target.band.frequency(edge)), "Hz", 5)) for edge in (-1, 1)
        ],
        "size": (_WIDTH, _HEIGHT),
    }


def _across(lowpass: Any) -> Any:
    return (lowpass / _SPAN + 1) * _WIDTH / 2


def _polyline(lowpass: Array, magnitude: Array) -> str:
    down = np.clip(-decibels(magnitude) / _DEPTH_DB, 0, 1) * _HEIGHT
    return " ".join(map(str, np.c_[_across(lowpass), down].round().astype(int).ravel().tolist()))

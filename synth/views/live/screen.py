"""A moment of a session as the page shows it: bars, curves, the next move and the history."""

import math
from typing import Any, NamedTuple

import numpy as np

from exporters.rendering import render
from synth.coupling.matrix import node_names
from synth.data.arrays import Array, decibels, spread
from synth.data.units import format_quantity
from synth.tuning.advice import Deviation, Move, Tuning
from synth.tuning.deviations import bench_unit, rounded
from synth.tuning.quality import magnitudes
from synth.views.live.session import Moment, next_move
from synth.views.tuning import filters, notes

_NEAR = 0.05  # An error below this share of the target's reflection is marked as good.
_FULL_SCALE = 1.0  # The normalised error that fills half a bar.
_BARS_IN_COLUMN, _HISTORY_ROWS = 13, 4
_WIDTH, _HEIGHT, _DEPTH_DB, _SPAN, _POINTS = 1000, 500, 60, 2.0, 400  # Of the plot, whose span is in Ω.


class Bar(NamedTuple):
    """`offset`, from −1 to 1, is where a screw or entry stands. `text` points the way back."""

    name: str
    offset: float
    text: str
    state: str


def panel(moment: Moment, watched: str) -> str:
    """The part of the page that changes."""
    advice = moment.latest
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
        problem=moment.problem,
        tuned=bool(advice and advice.tuned),
        move=next_move(advice) if advice else None,
        worst=worst,
        bars=bars,
        columns=columns,
        rows=math.ceil(len(bars) / columns),
        plot=_plot(worst) if worst else None,
        notes=notes(advice) if advice else (),
        history=moment.history[: -_HISTORY_ROWS - 1 : -1],
    )


def bars_of(advice: Tuning) -> list[Bar]:
    """A bar for each screw that has a move, and for each resonator or coupling that has no such screw."""
    bars, first = [], advice.steps[0].name if advice.steps else None
    gains = {screw.name: screw.gain for screw in advice._aim.screws.screws} if advice._aim.screws else {}
    for deviation in (*advice.resonators, *advice.couplings):
        moves = [x for x in advice.screws if x.entry == deviation.name and not math.isnan(x.move)]
        for move in moves:
            bars.append(
                _bar(advice, move.name, -move.move * abs(gains[move.name]), _amount(move), move.name == first)
            )
        if not moves:
            error, text = _correction(advice, deviation)
            name = deviation.name.replace("resonator ", "R").removeprefix("coupling ")
            bars.append(_bar(advice, name, error, text, deviation.name == first))
    return bars


def _amount(move: Move) -> str:
    return f"{rounded(move.move, math.inf, sign=True)} {move.unit}".strip() + ("" if move.in_range else " !")


def _correction(advice: Tuning, deviation: Deviation) -> tuple[float, str]:
    """An entry's normalised error, positive if it is too high or too strong, and what to add to it."""
    first, second = map(node_names(advice.target.order).index, deviation.between)
    sense = 1 if first == second else np.sign(advice.target.values[first, second])
    scale, unit = bench_unit(advice.target)
    excess = sense * deviation.error_hz / scale
    return math.copysign(deviation.delta, excess), f"{rounded(-excess, math.inf, sign=True)} {unit}"


def _bar(advice: Tuning, name: str, error: float, amount: str, is_next: bool) -> Bar:
    """The scale is linear within the good zone and logarithmic beyond, so that coarse and fine both show."""
    if math.isnan(error):
        return Bar(name, 0.0, "undetermined", "unknown")
    near = _NEAR * 10 ** (-advice.target_return_loss / 20)
    offset = float(np.clip(math.asinh(error / near) / math.asinh(_FULL_SCALE / near), -1, 1))
    if abs(error) <= near and not is_next:
        return Bar(name, offset, "✓", "good")
    return Bar(name, offset, f"{'◀' if error > 0 else '▶'} {amount}", "next" if is_next else "off")


def _plot(advice: Tuning) -> dict[str, Any]:
    """Polylines of the reflection and the transmission, measured and wanted, and the axes' marks."""
    target, sweep = advice.target, advice.sweep
    lowpass = target.band.lowpass(sweep.frequency)
    shown = np.flatnonzero(abs(lowpass) <= _SPAN)
    shown = shown[spread(len(shown), _POINTS)]
    grid = np.linspace(-_SPAN, _SPAN, _POINTS)
    reflection, transmission = magnitudes(target.values, target, grid)
    measured = abs(sweep.s[shown]).reshape(len(shown), -1)
    return {
        "target": [_polyline(grid, reflection), _polyline(grid, transmission)],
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

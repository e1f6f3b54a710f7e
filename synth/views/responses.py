"""The plots of S-parameters that all views share."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np

from exporters.plots import Plot, Style, Trace
from synth.data.arrays import Array, decibels, spread
from synth.data.sweep import Sweep
from synth.data.wording import si_prefix

_MAX_POINTS = 2001  # For each curve, which keeps the page small.
_MAX_ENTRIES = 10  # Entries of S in one plot. More could not be told apart.
# The axis stops here, below an analyser's range, so that one exact null does not flatten it.
_FLOOR_DB = -140
_DELAY_WITHIN_DB = 20  # The group delay's axis is scaled to where transmission is this near its peak.
_STYLES: tuple[Style, ...] = ("wide", "line", "dashed")  # Curves that agree then all stay visible.


def frequency_axis(top: float) -> tuple[float, str]:
    """The divisor and the label of a frequency axis that reaches `top` hertz."""
    scale, prefix = si_prefix(top)
    return scale, f"Frequency ({prefix}Hz)"


def response_plots(curves: Mapping[str, Sweep]) -> list[Plot]:
    """Magnitudes and group delay of up to three sweeps: the first drawn wide, the last dashed over it."""
    s = next(iter(curves.values())).s
    shown = np.asarray(s.any(axis=0) | ~s.any())  # What the first sweep does not hold is left out.
    reflections = [(k, k) for k in range(len(shown)) if shown[k, k]]
    through = [(k, 0) if shown[k, 0] else (0, k) for k in range(1, len(shown)) if shown[k, 0] or shown[0, k]]
    kinds = {"Reflection": reflections, "Transmission": through}
    plots = [magnitude_plot(title, curves, entries) for title, entries in kinds.items() if entries]
    return [*plots, delay_plot(curves, [*through, *reflections, (0, 0)][0])]


def magnitude_plot(title: str, curves: Mapping[str, Sweep], entries: Sequence[tuple[int, int]]) -> Plot:
    """Some entries of S, counted from 0, in dB."""
    entries = entries[:_MAX_ENTRIES]
    values = {(name, (i, j)): decibels(x.s[:, i, j]) for name, x in curves.items() for i, j in entries}
    lowest = max(min(level.min() for level in values.values()), _FLOOR_DB)
    highest = max(0, *(level.max() for level in values.values()))
    margin = (highest - lowest) / 30 + 0.01
    return _plot(title, "Magnitude (dB)", curves, values, (float(lowest - margin), float(highest + margin)))


def delay_plot(curves: Mapping[str, Sweep], entry: tuple[int, int]) -> Plot:
    """The group delay of one entry of S."""
    delays = {name: group_delay(x.frequency, x.s[:, entry[0], entry[1]]) for name, x in curves.items()}
    name, last = list(curves.items())[-1]
    level = decibels(last.s[:, entry[0], entry[1]])
    top = float(np.percentile(abs(delays[name][level >= level.max() - _DELAY_WITHIN_DB]), 99.5)) or 1e-9
    scale, prefix = si_prefix(top)
    values = {(name, entry): delay / scale for name, delay in delays.items()}
    return _plot(
        "Group delay", f"Delay ({prefix}s)", curves, values, (-0.05 * top / scale, 1.2 * top / scale)
    )


def residual_plot(data: Sweep, model: Array, title: str = "Residual") -> Plot:
    """The size of the complex difference between a sweep and a model's S-parameters at its frequencies."""
    entries = [(j, i) for i, j in combinations_with_replacement(range(data.ports), 2)][:_MAX_ENTRIES]
    entries = [(i, j) for i, j in entries if data.s[:, i, j].any() or model[:, i, j].any()]
    values = {("", (i, j)): decibels(data.s[:, i, j] - model[:, i, j]) for i, j in entries}
    return _plot(title, "|ΔS| (dB)", {"": data}, values, None)


def group_delay(frequency: Array, values: Array) -> Array:
    """−dφ/dω in seconds, by differences."""
    if len(frequency) < 2:
        return np.zeros(len(frequency))
    return -np.gradient(np.unwrap(np.angle(values)), 2 * np.pi * frequency)


def _plot(
    title: str,
    label: str,
    curves: Mapping[str, Sweep],
    values: Mapping[tuple[str, tuple[int, int]], Array],
    y_range: tuple[float, float] | None,
) -> Plot:
    scale, x_label = frequency_axis(max(sweep.frequency[-1] for sweep in curves.values()))
    styles = dict(zip(curves, _STYLES if len(curves) > 1 else ("line",), strict=False))
    entries = list(dict.fromkeys(entry for _, entry in values))
    traces = []
    for (name, (i, j)), y in values.items():
        shown, comma = spread(len(y), _MAX_POINTS), "," * (max(i, j) > 8)
        colour = entries.index((i, j)) if len(entries) > 1 else list(curves).index(name)
        x = curves[name].frequency[shown] / scale
        traces.append(Trace(f"S{i + 1}{comma}{j + 1} {name}".strip(), x, y[shown], styles[name], colour))
    return Plot(title, x_label, label, traces, y_range=y_range)

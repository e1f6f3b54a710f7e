"""The plots of S-parameters that all views share.

Each takes its sweeps by name. The first is the reference, drawn wide and pale, and the next is a thin line
over it. "SPICE" is drawn as marks when it only confirms a model. An entry of S has one colour in all plots.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from exporters.page import PlotWithTables
from exporters.plots import COLOURS, Plot, Style, Trace
from synth.data.arrays import Array, decibels, spread
from synth.data.mask import Requirement
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity, si_prefix
from synth.views.bands import EDGE_DB, Entry, entries_held, pass_bands, passed_level
from synth.views.delay import quiet_delay
from synth.views.performance import performance_table

Curves = Mapping[str, Sweep]
Box = tuple[float, float, float, float]

_MAX_POINTS = 2001  # For each curve, which keeps the page small.
_RESIDUAL_POINTS = 250
_MAX_ENTRIES = 10  # Entries of S in one plot. More could not be told apart.
_MAX_PATHS = 8  # Transmissions that get a table of their own.
_PATH_DB = -20  # Among several, a transmission that stays below this is an isolation, and gets none.
# The axes stop here, below an analyser's range, so that one exact null does not flatten them.
_FLOOR_DB = -140
_DEPTH_DB, _REFLECTION_DEPTH_DB = 80, 50  # Nulls are shown at least this deep.
_ROOM_DB = 12  # An axis goes this far below the deepest limit, and below all but the tips of the nulls.
_BEYOND_DB = 400  # The rectangles of limits reach this far, which is off any plot.
_DELAY_DEPTH_DB = 30  # Further down the skirts the delay is of no use, and swings widely at each zero.
_SURROUND = 0.25  # The close views go beyond the passbands by this share of their width.
_COLOURS = {(1, 0): 0, (0, 1): 0, (0, 0): 1, (1, 1): 2}  # Those of a two-port.
_SAME = 1e-6  # Reflections whose magnitudes differ by less are drawn as one.


def frequency_axis(top: float) -> tuple[float, str]:
    """The divisor and the label of a frequency axis that reaches `top` hertz."""
    scale, prefix = si_prefix(top)
    return scale, f"Frequency ({prefix}Hz)"


def response_plots(curves: Curves, limits: Sequence[Requirement] = (), *, port: int = 0) -> list[Plot]:
    """The response with its table of figures, close views of the passband, the delay and a Smith chart.

    There are up to three sweeps, and what the first does not hold is left out. Transmissions are from `port`.
    """
    through, reflections = entries_held(next(iter(curves.values())), port)
    paths = [x for x in through if len(through) == 1 or _peak(curves, x) > _PATH_DB][:_MAX_PATHS]
    main = paths or [*through, *reflections, (0, 0)][:1]
    close = _close_view(curves, main, limits)
    plots: list[Plot] = [overview_plot(curves, [*through, *reflections[:1]] or main, limits, paths=main)]
    if paths:
        plots.append(_pass_band_plot(close, paths, limits))
    if through and reflections:
        plots += reflection_plots(close, reflections, limits)
    plots.append(delay_plot(curves, *main, span=_span(close)))
    return [*plots, *([smith_chart(close, reflections[0])] if reflections else [])]


def overview_plot(
    curves: Curves, entries: Sequence[Entry], limits: Sequence[Requirement] = (), *, paths: Sequence[Entry]
) -> PlotWithTables:
    """Transmission and reflection together, with the limits, and the figures of each of the `paths`."""
    reflections = entries_held(next(iter(curves.values())))[1]
    kinds = {"transmission" if i != j else "reflection": None for i, j in entries}
    plot = magnitude_plot(" and ".join(kinds).capitalize(), curves, entries)
    plot = with_limits(
        plot, [x for x in limits if x.kind == "stop" and "transmission" in kinds], _span(curves)
    )
    lines = []  # Shading these would cover the other trace.
    for kind, name, on in (
        ("pass", "insertion loss", "transmission"),
        ("return loss", "return loss", "reflection"),
    ):
        boxes = limit_boxes([x for x in limits if x.kind == kind and on in kinds], _span(curves))
        x = [f for box in boxes for f in (*box[:2], np.nan)]
        y = np.repeat([min(box[2:], key=abs) for box in boxes], 3)
        lines += [Trace(f"{name} limit", x, y, "limit")] if boxes else []
    read = {name: curves[name] for name, style in _styles(curves).items() if style != "marks"}
    tables = [
        performance_table(
            read,
            path,
            [x for x in reflections if x[0] in path],
            limits,
            title="Performance" + f" of {_name(path)}" * (next(iter(curves.values())).ports > 2),
        )
        for path in paths
    ]
    return PlotWithTables.of(replace(plot, traces=[*plot.traces, *lines]), tables)


def titled(plot: Plot, prefix: str) -> Plot:
    """A plot with some words before its title, and before those of its tables."""
    if isinstance(plot, PlotWithTables):
        plot = replace(plot, tables=[replace(table, title=prefix + table.title) for table in plot.tables])
    return replace(plot, title=prefix + plot.title)


def magnitude_plot(title: str, curves: Curves, entries: Sequence[Entry]) -> Plot:
    """Some entries of S, counted from 0, in dB."""
    entries = entries[:_MAX_ENTRIES]
    values = {(name, (i, j)): decibels(x.s[:, i, j]) for name, x in curves.items() for i, j in entries}
    lowest = min(_bottom(level, reflection=i == j) for (_, (i, j)), level in values.items())
    highest = max(0, *(level.max() for level in values.values()))
    margin = (highest - lowest) / 30 + 0.01
    return _plot(title, "Magnitude (dB)", curves, values, (float(lowest - margin), float(highest + margin)))


def reflection_plots(
    curves: Curves, entries: Sequence[Entry], limits: Sequence[Requirement] = ()
) -> list[Plot]:
    """The first reflection in dB, and the others unless they equal it, under the limits on return loss."""
    sizes = [abs(x.s[:, *np.transpose(entries)]) for x in _drawn(curves).values()]
    equal = len(entries) > 1 and all(np.ptp(size, axis=1).max() < _SAME for size in sizes)
    ceilings, plots = [x for x in limits if x.kind == "return loss"], []
    for group in filter(None, [entries[:1], () if equal else entries[1:]]):
        where = "each port" if equal else f"port {group[0][0] + 1}" if len(group) == 1 else "the other ports"
        plots.append(
            with_limits(magnitude_plot(f"Reflection at {where}", curves, group), ceilings, _span(curves))
        )
    return plots


def delay_plot(curves: Curves, *entries: Entry, span: tuple[float, float] | None = None) -> Plot:
    """The group delay of some entries of S, without their noise and their stopbands."""
    values, counted, apertures, cut, shown = {}, [np.zeros(1)], [0.0], False, {}
    for name, sweep in curves.items():
        part = _part(sweep.frequency, span)
        shown[name] = Sweep(sweep.frequency[part], sweep.s[part])
        for i, j in entries:
            delay = quiet_delay(sweep.frequency, sweep.s[:, i, j])
            level = decibels(sweep.s[:, i, j])
            stopped = (level < level.max() - _DELAY_DEPTH_DB) & (i != j)
            values[name, (i, j)] = np.where(stopped, np.nan, delay.seconds)[part]
            counted.append(delay.seconds[part][delay.counts[part]])
            apertures.append(delay.aperture)
            cut |= bool((delay.cut & ~stopped)[part].any())
    low, high = float(min(x.min(initial=0) for x in counted)), float(max(x.max(initial=0) for x in counted))
    scale, prefix = si_prefix(max(high, -low) or 1e-9)
    room = (high - low or scale) / 12
    y_range = (low - room * (low < 0)) / scale, (high + room) / scale
    plot = _plot(
        "Group delay", f"Delay ({prefix}s)", shown, {k: y / scale for k, y in values.items()}, y_range
    )
    notes = [f"Noisy traces have an aperture of {format_quantity(max(apertures), 'Hz', 2)}."] * any(apertures)
    return replace(plot, note=" ".join([*notes, *["Points that are lost in noise are left out."] * cut]))


def smith_chart(curves: Curves, entry: Entry) -> Plot:
    """One reflection. A target and a confirming "SPICE" are left out, as their reference planes differ."""
    shown = {name: x for name, x in _drawn(curves).items() if name != "target"} or curves
    (low, high), traces = _span(shown), []
    scale, label = frequency_axis(high)
    for (name, sweep), style in zip(shown.items(), _styles(shown).values(), strict=True):
        points = spread(len(sweep.frequency), _MAX_POINTS)
        s, along = sweep.s[points, entry[0], entry[1]], sweep.frequency[points] / scale
        traces.append(Trace(f"{_name(entry)} {name}".strip(), s.real, s.imag, style, 1, along))
    reference = format_quantity(next(iter(shown.values())).z0[entry[0]], "Ω")
    note = f"From {format_quantity(low, 'Hz', 5)} to {format_quantity(high, 'Hz', 5)}, Z0 = {reference}."
    return Plot("Smith chart", label, "", traces, note=note, smith=True)


def residual_plot(data: Sweep, model: Array, title: str = "Residual") -> Plot:
    """The size of the complex difference between a sweep and a model's S-parameters at its frequencies."""
    entries = [(j, i) for i, j in combinations_with_replacement(range(data.ports), 2)][:_MAX_ENTRIES]
    entries = [(i, j) for i, j in entries if data.s[:, i, j].any() or model[:, i, j].any()]
    run = math.ceil(len(data.frequency) / _RESIDUAL_POINTS)
    starts = np.arange(0, len(data.frequency), run)
    sizes = np.maximum.reduceat(abs(data.s - model), starts)  # Raw noise would hide all traces but the last.
    values = {("", (i, j)): decibels(sizes[:, i, j]) for i, j in entries}
    plot = _plot(title, "|ΔS| (dB)", {"": Sweep(data.frequency[starts], sizes)}, values, None)
    pairs = zip(plot.traces, entries, strict=True)  # S22's error is often the same as S11's.
    traces = [replace(trace, style="dashed") if i == j > 0 else trace for trace, (i, j) in pairs]
    return replace(
        plot, traces=traces, note=f"Each point is the largest of {run} neighbouring points." * (run > 1)
    )


def group_delay(frequency: Array, values: Array) -> Array:
    """−dφ/dω in seconds, by differences."""
    if len(frequency) < 2:
        return np.zeros(len(frequency))
    return -np.gradient(np.unwrap(np.angle(values)), 2 * np.pi * frequency)


def limit_boxes(limits: Iterable[Requirement], span: tuple[float, float]) -> list[Box]:
    """Where a level in dB may not go, as `Plot.forbidden`, in the units of `frequency_axis(span[1])`."""
    scale, _ = frequency_axis(span[1])
    boxes = []
    for band in limits:
        low, high = max(band.low, span[0]), min(band.high, span[1])
        bottom, top = (-_BEYOND_DB, -band.loss_db) if band.kind == "pass" else (-band.loss_db, _BEYOND_DB)
        if low <= high:
            boxes.append((low / scale, high / scale, bottom, top))
    return boxes


def with_limits(plot: Plot, limits: Sequence[Requirement], span: tuple[float, float]) -> Plot:
    """A plot in dB over `span` hertz with limit lines, and an axis that goes below the deepest ceiling."""
    boxes = limit_boxes(limits, span)
    bottom, top = plot.y_range or (_FLOOR_DB, 0)
    bottom = min([bottom, *(box[2] - _ROOM_DB for box in boxes if box[3] == _BEYOND_DB)])
    return replace(plot, forbidden=boxes, y_range=(bottom, top))


def _pass_band_plot(curves: Curves, entries: Sequence[Entry], limits: Sequence[Requirement]) -> Plot:
    """The top few decibels of the transmission, with the limits on insertion loss."""
    passes = [x for x in limits if x.kind == "pass"]
    peaks = [float(decibels(x.s[:, i, j]).max()) for x in _drawn(curves).values() for i, j in entries]
    bottom = min(peaks) - EDGE_DB
    if passes:
        deepest = -max(x.loss_db for x in passes)
        bottom = min(deepest, *peaks) - min(-deepest, EDGE_DB)
    top = max(peaks) if max(peaks) < -EDGE_DB and not passes else max(*peaks, 0)
    plot = replace(magnitude_plot("Passband", curves, entries), y_range=(bottom, top + (top - bottom) / 20))
    return with_limits(plot, passes, _span(curves))


def _close_view(curves: Curves, entries: Sequence[Entry], limits: Sequence[Requirement]) -> Curves:
    """The sweeps around their passbands, and around those of the limits."""
    first, last = _span(curves)
    edges = [min(max(f, first), last) for x in limits if x.kind != "stop" for f in (x.low, x.high)]
    for sweep in _drawn(curves).values():
        for entry in entries:
            bands = pass_bands(sweep.frequency, passed_level(sweep, entry))
            edges += [bands[0].low or sweep.frequency[0], bands[-1].high or sweep.frequency[-1]]
    room = _SURROUND * (max(edges) - min(edges))
    parts = {name: _part(x.frequency, (min(edges) - room, max(edges) + room)) for name, x in curves.items()}
    return {name: Sweep(x.frequency[parts[name]], x.s[parts[name]], x.z0) for name, x in curves.items()}


def _bottom(level: Array, *, reflection: bool) -> float:
    """How far down an axis must go for a curve in dB. It may cut off the tips of deep nulls."""
    usual = _REFLECTION_DEPTH_DB if reflection else _DEPTH_DB
    wanted = min(-usual, np.percentile(level, 50 if reflection else 1) - _ROOM_DB)
    return float(max(level.min(), wanted, _FLOOR_DB))


def _part(frequency: Array, span: tuple[float, float] | None) -> slice:
    """The samples that cover a span."""
    start, end = np.searchsorted(frequency, span or (0, np.inf))
    return slice(max(start - 1, 0), end + 1)


def _span(curves: Curves) -> tuple[float, float]:
    return min(x.frequency[0] for x in curves.values()), max(x.frequency[-1] for x in curves.values())


def _peak(curves: Curves, entry: Entry) -> float:
    return float(decibels(next(iter(curves.values())).s[:, entry[0], entry[1]]).max())


def _name(entry: Entry) -> str:
    return f"S{entry[0] + 1}{',' * (max(entry) > 8)}{entry[1] + 1}"


def _styles(curves: Curves) -> dict[str, Style]:
    """How each sweep is drawn."""
    confirms = "SPICE" in curves and bool(set(curves) - {"SPICE", "data"})
    names = [name for name in curves if not (confirms and name == "SPICE")]
    usual: tuple[Style, ...] = ("wide", "line", "dotted") if len(names) > 1 else ("line",)
    lines = dict(zip(names, usual, strict=False))
    return {name: lines.get(name, "marks") for name in curves}


def _drawn(curves: Curves) -> Curves:
    """The sweeps that are drawn as lines."""
    return {name: curves[name] for name, style in _styles(curves).items() if style != "marks"}


def _colours(entries: Sequence[Entry], ports: int) -> dict[Entry, int]:
    """Each entry's colour. With over two ports it is that of its output port, unless two would clash."""
    usual = [_COLOURS[i, j] if ports <= 2 else {0: 1, 1: 0}.get(i, i) for i, j in entries]
    return dict(zip(entries, usual if len(set(usual)) == len(usual) else range(len(usual)), strict=True))


def _plot(
    title: str,
    label: str,
    curves: Curves,
    values: Mapping[tuple[str, Entry], Array],
    y_range: tuple[float, float] | None,
) -> Plot:
    scale, x_label = frequency_axis(_span(curves)[1])
    styles, entries = _styles(curves), list(dict.fromkeys(entry for _, entry in values))
    colours = _colours(entries, next(iter(curves.values())).ports)
    traces = []
    for (name, entry), y in values.items():
        shown = _thinned(y)
        style = "dashed" if styles[name] == "line" and colours[entry] >= COLOURS else styles[name]
        x = curves[name].frequency[shown] / scale
        traces.append(Trace(f"{_name(entry)} {name}".strip(), x, y[shown], style, colours[entry]))
    return Plot(title, x_label, label, traces, y_range=y_range)


def _thinned(y: Array) -> Array:
    """The indices of few enough points: the lowest and the highest of each run, so that no spike is lost."""
    if len(y) <= _MAX_POINTS:
        return np.arange(len(y))
    width = math.ceil(2 * len(y) / _MAX_POINTS)
    runs = np.pad(y, (0, -len(y) % width), "edge").reshape(-1, width)
    starts = width * np.arange(len(runs))
    return np.unique(np.r_[0, starts + runs.argmin(axis=1), starts + runs.argmax(axis=1), len(y) - 1])

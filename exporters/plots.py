"""Plots as plain data, and their translation for Plotly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
COLOURS = len(_COLOURS)  # After so many curves the colours repeat, so the style must change.
_SYMBOLS = ("circle-open", "square-open", "diamond-open", "triangle-up-open", "x-thin-open")
_INK, _GRID = "#222222", "#c8c8c8"
_DARKER = 0.7
Style = Literal["wide", "line", "dashed", "dotted", "marks", "points", "line+points", "limit"]
# Plotly's settings for each style. Curves that agree all stay visible if one is wide and pale, one is a thin
# line, and one is a few marks.
_STYLES: dict[str, dict[str, Any]] = {
    "wide": {"mode": "lines", "opacity": 0.38, "line": {"width": 6}},
    "line": {"mode": "lines", "line": {"width": 1.5}},
    "dashed": {"mode": "lines", "line": {"width": 1.8, "dash": "6px,5px"}},
    "dotted": {"mode": "lines", "line": {"width": 1.6, "dash": "2px,3px"}},
    "marks": {"mode": "markers", "marker": {"size": 7, "maxdisplayed": 30}},
    "points": {"mode": "markers", "marker": {"size": 8}},
    "line+points": {"mode": "lines+markers", "line": {"width": 1.6}},
    "limit": {"mode": "lines+markers", "line": {"width": 2}, "marker": {"symbol": "line-ns-open", "size": 9}},
}
_SMITH_GRID = (0.2, 0.5, 1.0, 2.0, 5.0)  # The normalised resistances and reactances that are drawn.
_ROW = 420  # The height of each plot in a figure, in pixels.


@dataclass(frozen=True)
class Trace:
    """One curve, with a gap at each NaN. Those with one `colour` index share a colour; by default none do.

    `along` gives each point's value of a parameter, such as its frequency on a Smith chart.
    """

    name: str
    x: Any
    y: Any
    style: Style = "line"
    colour: int | None = None
    along: Any = None


@dataclass(frozen=True)
class Plot:
    """Curves on one pair of axes. `forbidden` holds rectangles (x0, x1, y0, y1), drawn as limit lines.

    On a `smith` chart x + jy is a reflection coefficient, and `x_label` names what its traces run along.
    """

    title: str
    x_label: str
    y_label: str
    traces: Sequence[Trace]
    log_x: bool = False
    log_y: bool = False
    y_range: tuple[float, float] | None = None
    forbidden: Sequence[tuple[float, float, float, float]] = ()
    note: str = ""
    smith: bool = False


def plotly_spec(plot: Plot) -> dict[str, Any]:
    """The plot as the JSON that plotly.js draws. The legend is below it, and the toolbar has the top."""
    pale = {trace.colour for trace in plot.traces if trace.style == "wide"} - {None}
    data = [_trace(trace, index, trace.colour in pale) for index, trace in enumerate(plot.traces)]
    layout = {
        "shapes": [_limit(box, first=not k) for k, box in enumerate(plot.forbidden)],
        "margin": {"l": 60, "r": 12, "t": 28, "b": 45},
        "legend": {"orientation": "h", "x": 0, "y": 0, "yref": "container", "yanchor": "bottom"},
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": _INK},
        "showlegend": True,
    }
    if plot.smith:
        axis = {"visible": False, "range": [-1.14, 1.14], "constrain": "domain"}
        hover = f"{_literal(plot.x_label)}: %{{customdata}}<br>Γ = %{{x:.3f}} %{{y:+.3f}}j"
        data = [*_smith_grid(), *(trace | {"hovertemplate": hover} for trace in data)]
        margin = {"l": 12, "r": 12, "t": 4, "b": 0}
        return {
            "data": data,
            "layout": layout | {"xaxis": axis, "yaxis": axis | {"scaleanchor": "x"}, "margin": margin},
        }
    y_range = np.log10(plot.y_range).tolist() if plot.log_y and plot.y_range else plot.y_range
    y_axis = _axis(plot.y_label, plot.log_y) | ({"range": y_range} if y_range else {})
    x_axis = _axis(plot.x_label, plot.log_x) | _x_range(plot)
    return {"data": data, "layout": layout | {"xaxis": x_axis, "yaxis": y_axis}}


def figure(plots: Sequence[Plot]) -> Any:
    """The plots, one above another and each with its own legend, as a Plotly figure."""
    from plotly.subplots import make_subplots

    titles = [_literal(x.title) + f"<br><sup>{_literal(x.note)}</sup>" * bool(x.note) for x in plots]
    stack = make_subplots(rows=len(plots), subplot_titles=titles, vertical_spacing=0.28 / len(plots))
    for row, (plot, spec) in enumerate(zip(plots, map(plotly_spec, plots), strict=True), 1):
        number = str(row) * (row > 1)
        own = {"legend": f"legend{number}"}
        stack.add_traces([trace | own for trace in spec["data"]], rows=row, cols=1)
        stack.update_xaxes(spec["layout"]["xaxis"], row=row)
        stack.update_yaxes(
            spec["layout"]["yaxis"] | {"scaleanchor": f"x{number}" if plot.smith else None}, row=row
        )
        stack.update_layout(
            {f"legend{number}": {"y": stack.layout[f"yaxis{number}"].domain[1], "yanchor": "top"}}
        )
        for shape in spec["layout"]["shapes"]:
            stack.add_shape(shape | own, row=row, col=1)
    return stack.update_layout(height=_ROW * len(plots), template="plotly_white")


def _axis(label: str, log: bool) -> dict[str, Any]:
    kind = {"type": "log", "exponentformat": "power"} if log else {"type": "linear"}
    frame = {"showline": True, "mirror": True, "linecolor": _GRID, "gridcolor": "#e4e4e4", "automargin": True}
    return {"title": {"text": _literal(label), "standoff": 6}, "zeroline": False, **frame, **kind}


def _x_range(plot: Plot) -> dict[str, Any]:
    """The curves' own ends, where Plotly would leave room for the marks on them."""
    if {trace.style for trace in plot.traces}.isdisjoint(("marks", "limit")):
        return {}
    x = np.concatenate([trace.x for trace in plot.traces])
    x = np.log10(x[x > 0]) if plot.log_x else x
    return {"range": [float(np.nanmin(x)), float(np.nanmax(x))]}


def _limit(box: tuple[float, float, float, float], *, first: bool) -> dict[str, Any]:
    corners = dict(zip(("x0", "x1", "y0", "y1"), map(float, box), strict=True))
    look = {"fillcolor": "rgba(110,110,110,0.14)", "line": {"width": 1.5, "color": _INK}, "layer": "between"}
    return {"type": "rect", "name": "limit", "legendgroup": "limit", "showlegend": first, **look, **corners}


def _smith_grid() -> list[dict[str, Any]]:
    """The circles of constant resistance and the arcs of constant reactance, and their labels."""
    turn, gap = np.linspace(0, np.pi, 61), [np.nan]
    reactances = [sign * x for x in _SMITH_GRID for sign in (1, -1)]
    circles = [(r + np.exp(2j * turn)) / (1 + r) for r in (0, *_SMITH_GRID)]
    arcs = [1 - 2 / (1 + np.tan(turn[::2] / 2) * (1 + abs(x)) + 1j * x) for x in (0, *reactances)]
    lines = np.concatenate([np.r_[curve, gap] for curve in (*circles, *arcs)])
    places = np.array([(r - 1) / (r + 1) + 0.04j for r in _SMITH_GRID])
    places = np.r_[places, [1.08 * (1j * x - 1) / (1j * x + 1) for x in reactances]]
    labels = [*(f"{r:g}" for r in _SMITH_GRID), *(f"{x:+g}j".replace("-", "−") for x in reactances)]
    return [
        {"type": "scatter", "x": _short(z.real, 4), "y": _short(z.imag, 4), **look}
        | {"hoverinfo": "skip", "showlegend": False}
        for z, look in (
            (lines, {"mode": "lines", "line": {"width": 1, "color": _GRID}}),
            (places, {"mode": "text", "text": labels, "textfont": {"size": 11, "color": "#666"}}),
        )
    ]


def _trace(trace: Trace, index: int, over_pale: bool) -> dict[str, Any]:
    """A trace that lies over a pale one of its own colour is darker."""
    number = index if trace.colour is None else trace.colour
    hue = _INK if trace.style == "limit" else _COLOURS[number % len(_COLOURS)]
    shade = _DARKER if over_pale and trace.style != "wide" else 1
    colour = {"color": "#" + bytes(round(shade * part) for part in bytes.fromhex(hue[1:])).hex()}
    style = _STYLES[trace.style]
    marker = {"symbol": _SYMBOLS[number % len(_SYMBOLS)]} | style.get("marker", {})
    coloured = {"line": style.get("line", {}) | colour, "marker": marker | colour}
    points = {"x": _short(trace.x, 10 if trace.along is None else 5), "y": _short(trace.y, 6)}
    points |= {} if trace.along is None else {"customdata": _short(trace.along, 8)}
    return {"type": "scatter", "name": _literal(trace.name), **points, **style, **coloured}


def _short(values: Any, digits: int) -> list[float | None]:
    """The values to so many significant digits, with None for those that are not finite."""
    given = np.asarray(values, float)
    finite = np.isfinite(given)
    given = np.where(finite, given, 0)
    scale = 10 ** (digits - 1 - np.floor(np.log10(np.maximum(abs(given), 1e-200))))
    return list(np.where(finite, np.round(given * scale) / scale, np.array(None)).tolist())


def _literal(text: str) -> str:
    """Plotly reads some HTML tags in its labels."""
    return text.replace("&", "&amp;").replace("<", "&lt;")

"""Plots as plain data, and their translation for Plotly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
Style = Literal["wide", "line", "dashed", "points", "line+points"]
# Plotly's settings for each style. A wide, pale curve is a reference that a thin one is drawn over.
_STYLES: dict[str, dict[str, Any]] = {
    "wide": {"mode": "lines", "opacity": 0.35, "line": {"width": 6}},
    "line": {"mode": "lines", "line": {"width": 1.6}},
    "dashed": {"mode": "lines", "line": {"width": 1.6, "dash": "dash"}},
    "points": {"mode": "markers", "marker": {"size": 6, "symbol": "circle-open"}},
    "line+points": {"mode": "lines+markers", "line": {"width": 1.6}},
}


@dataclass(frozen=True)
class Trace:
    """One curve. Traces with the same `colour` index share a colour; by default each has its own."""

    name: str
    x: Any
    y: Any
    style: Style = "line"
    colour: int | None = None


@dataclass(frozen=True)
class Plot:
    """Curves on one pair of axes. `forbidden` holds rectangles (x0, x1, y0, y1) to shade, as of a mask."""

    title: str
    x_label: str
    y_label: str
    traces: Sequence[Trace]
    log_x: bool = False
    log_y: bool = False
    y_range: tuple[float, float] | None = None
    forbidden: Sequence[tuple[float, float, float, float]] = ()


def plotly_spec(plot: Plot) -> dict[str, Any]:
    """The plot as the JSON that plotly.js draws."""
    y_range = np.log10(plot.y_range).tolist() if plot.log_y and plot.y_range else plot.y_range
    shade = {"type": "rect", "fillcolor": "#888", "opacity": 0.25, "line": {"width": 0}, "layer": "below"}
    return {
        "data": [_trace(trace, index) for index, trace in enumerate(plot.traces)],
        "layout": {
            "xaxis": _axis(plot.x_label, plot.log_x),
            "yaxis": _axis(plot.y_label, plot.log_y) | ({"range": y_range} if y_range else {}),
            "shapes": [
                shade | dict(zip(("x0", "x1", "y0", "y1"), map(float, box), strict=True))
                for box in plot.forbidden
            ],
            "margin": {"l": 65, "r": 15, "t": 30, "b": 45},
            "legend": {"orientation": "h", "y": 1.0, "yanchor": "bottom"},
            "showlegend": True,
        },
    }


def figure(plots: Sequence[Plot]) -> Any:
    """The plots, one above another, as a Plotly figure."""
    from plotly.subplots import make_subplots

    stack = make_subplots(rows=len(plots), subplot_titles=[_literal(plot.title) for plot in plots])
    for row, spec in enumerate(map(plotly_spec, plots), 1):
        stack.add_traces(spec["data"], rows=row, cols=1)
        stack.update_xaxes(spec["layout"]["xaxis"], row=row)
        stack.update_yaxes(spec["layout"]["yaxis"], row=row)
        for shape in spec["layout"]["shapes"]:
            stack.add_shape(shape, row=row, col=1)
    return stack.update_layout(height=380 * len(plots), template="plotly_white")


def _axis(label: str, log: bool) -> dict[str, Any]:
    kind = {"type": "log", "exponentformat": "power"} if log else {"type": "linear"}
    return {"title": {"text": _literal(label)}, "zeroline": False, **kind}


def _trace(trace: Trace, index: int) -> dict[str, Any]:
    colour = _COLOURS[(index if trace.colour is None else trace.colour) % len(_COLOURS)]
    style = _STYLES[trace.style]
    coloured = {part: style.get(part, {}) | {"color": colour} for part in ("line", "marker")}
    points = {"x": _short(trace.x, 10), "y": _short(trace.y, 6)}
    return {"type": "scatter", "name": _literal(trace.name), **points, **style, **coloured}


def _short(values: Any, digits: int) -> list[float | None]:
    return [float(f"{v:.{digits}g}") if abs(v) < np.inf else None for v in np.asarray(values, float).tolist()]


def _literal(text: str) -> str:
    """Plotly reads some HTML tags in its labels."""
    return text.replace("&", "&amp;").replace("<", "&lt;")

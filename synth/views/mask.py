"""How a spectral mask, and a response's margins against it, are shown."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from exporters.page import Table
from exporters.plots import Plot
from synth.data.mask import Mask
from synth.data.wording import format_quantity
from synth.views.responses import limit_boxes

_HEADROOM = 1.25  # The axis goes this much deeper than the deepest limit, so that its margin shows.


def forbidden(mask: Mask, span: tuple[float, float]) -> list[tuple[float, float, float, float]]:
    """Where |S21| in dB may not go, as `Plot.forbidden`, in the units of `frequency_axis(span[1])`."""
    return limit_boxes(mask.bands, span)


def with_mask(plot: Plot, mask: Mask, span: tuple[float, float], *, depth_db: float | None = None) -> Plot:
    """A plot of |S21| in dB over `span` hertz with the mask on it, down to `depth_db` or past all limits."""
    depth = depth_db or _HEADROOM * max(band.loss_db for band in mask.bands)
    return replace(plot, forbidden=forbidden(mask, span), y_range=(-depth, depth / 30))


def margins_table(mask: Mask, margins: Iterable[float], places: Iterable[float], note: str = "") -> Table:
    """Each band's limit, worst loss and margin, from the two answers of `Mask.worst`."""
    rows, missed = list[list[str]](), []
    for band, margin, place in zip(mask.bands, margins, places, strict=True):
        sign, relation = (-1, "≤") if band.kind == "pass" else (1, "≥")
        where = format_quantity(place, "Hz") if math.isfinite(place) else "inf"
        found = [f"{band.loss_db + sign * margin:.4g}", where, f"{margin:+.3g}"]
        shown = ["no data", "", ""] if math.isnan(margin) else found
        missed += [len(rows)] * bool(margin < 0)
        rows.append([f"{band.kind} {band.span}", f"{relation} {band.loss_db:g}", *shown])
    columns = ["Band", "Limit (dB)", "Worst (dB)", "At", "Margin (dB)"]
    return Table("Mask", columns, rows, note, lead=True, flagged=missed)


def margins_data(mask: Mask, margins: Iterable[float], places: Iterable[float]) -> list[dict[str, Any]]:
    """The same for the JSON output, where an infinite edge is null."""
    return [
        {"kind": kind, "low_hz": low, "high_hz": high, "limit_db": limit, "margin_db": margin, "at_hz": place}
        for (kind, low, high, limit), margin, place in zip(mask.bands, margins, places, strict=True)
    ]

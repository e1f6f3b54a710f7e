"""How a response's margins against a spectral mask are shown."""

import math
from collections.abc import Iterable
from typing import Any

from exporters.page import Table
from synth.data.mask import Mask
from synth.data.wording import format_quantity


def margins_table(mask: Mask, margins: Iterable[float], places: Iterable[float], note: str = "") -> Table:
    """Each band's limit, worst loss and margin, from the two answers of `Mask.worst`."""
    rows, missed = list[list[str]](), []
    for band, margin, place in zip(mask.bands, margins, places, strict=True):
        sign, relation = (-1, "≤") if band.kind == "pass" else (1, "≥")
        where = format_quantity(place, "Hz") if math.isfinite(place) else "inf"
        found = [f"{band.loss_db + sign * margin:.4g}", where, f"{margin:+.3g}"]
        shown = ["no data", "", ""] if math.isnan(margin) else found
        missed += [len(rows)] * bool(margin < 0)
        rows.append([f"{band.kind}band {band.span}", f"{relation} {band.loss_db:g}", *shown])
    columns = ["Band", "Limit (dB)", "Worst (dB)", "At", "Margin (dB)"]
    return Table("Mask", columns, rows, note, lead=True, flagged=missed)


def margins_data(mask: Mask, margins: Iterable[float], places: Iterable[float]) -> list[dict[str, Any]]:
    """The same for the JSON output, where an infinite edge is null."""
    return [
        {"kind": kind, "low_hz": low, "high_hz": high, "limit_db": limit, "margin_db": margin, "at_hz": place}
        for (kind, low, high, limit), margin, place in zip(mask.bands, margins, places, strict=True)
    ]

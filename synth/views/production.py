"""How a yield is shown and saved."""

from dataclasses import replace

import numpy as np

from exporters.page import Table
from exporters.plots import Plot, Trace
from exporters.text import csv_text
from synth.data.arrays import Array
from synth.data.findings import Finding
from synth.data.sweep import Sweep
from synth.tuning.production import CONFIDENCE, Yield
from synth.views.mask import forbidden
from synth.views.matrix import heading
from synth.views.outcome import Outcome
from synth.views.responses import frequency_axis
from synth.views.view import View

_CURVES = ("lowest", "nominal", "highest")
_LISTED = 10  # Rows in the table of the tolerances that matter most. The JSON has all.
# The plots reach at least this far down, and so far below the deepest limit, so that its shading shows.
_REFLECTION_DEPTH_DB, _TRANSMISSION_DEPTH_DB, _BELOW_LIMIT_DB = 45, 90, 15


def sweep(result: Yield) -> Sweep:
    """The nominal filter's response."""
    return Sweep(result.frequency, result._specification.nominal.response(result.frequency))


def tables(result: Yield) -> list[Table]:
    """The yield for each limit, and the tolerances that matter most."""
    limits = [[name.removeprefix("the "), f"{100 * share:.1f}"] for name, share in result.limits.items()]
    entries = [[name, f"{100 * share:.0f}"] for name, share in result.influences.items()][:_LISTED]
    note = "Each one's share of the spread in the tightest margin. Tighten the first ones."
    return [
        Table("Yield", ["Limit", "Meets it (%)"], [*limits, ["all", f"{100 * result.fraction:.1f}"]]),
        *([Table("Tolerances that matter most", ["Of", "Share (%)"], entries, note)] if entries else []),
    ]


def plots(result: Yield) -> list[Plot]:
    """The envelopes, with the limits shaded."""
    limits = result._specification
    scale, _ = frequency_axis(limits.span[1])
    level = limits.return_loss or 0
    too_high = [(max(a, limits.span[0]) / scale, min(b, limits.span[1]) / scale) for a, b in limits.matched]
    deepest = max(band.loss_db for band in limits.mask.bands) if limits.mask else 0
    reflection = _envelope(
        result, "Reflection", result.reflection_db, max(_REFLECTION_DEPTH_DB, level + _BELOW_LIMIT_DB)
    )
    transmission = _envelope(
        result, "Transmission", result.transmission_db, max(_TRANSMISSION_DEPTH_DB, deepest + _BELOW_LIMIT_DB)
    )
    return [
        replace(reflection, forbidden=[(low, high, -level, 0) for low, high in too_high]),
        replace(transmission, forbidden=forbidden(limits.mask, limits.span) if limits.mask else ()),
    ]


def outcome(result: Yield) -> Outcome:
    """The yield with its report and envelope.csv."""
    sentence = Finding(
        "yield",
        "The yield is {percent:.1f} % ({low_percent:.1f} to {high_percent:.1f} % with "
        "{confidence_percent:g} % confidence, from {trials:#trial}).",
        percent=100 * result.fraction,
        low_percent=100 * result.interval[0],
        high_percent=100 * result.interval[1],
        confidence_percent=100 * CONFIDENCE,
        trials=result.trials,
    )
    summary = {
        "yield": result.fraction,
        "interval": result.interval,
        "trials": result.trials,
        "limits": [{"limit": name, "yield": share} for name, share in result.limits.items()],
        "influences": [{"entry": name, "share": share} for name, share in result.influences.items()],
    }
    header = ["frequency_hz", *(f"{kind}_{x}_db" for kind in ("reflection", "transmission") for x in _CURVES)]
    rows = np.vstack([result.frequency, result.reflection_db, result.transmission_db]).T.tolist()
    return Outcome(
        f"Yield of a filter of {heading(result._specification.nominal)}",
        summary,
        notes=(*result.notes, sentence),
        tables=tables(result),
        plots=plots(result),
        files={"envelope.csv": csv_text([header, *rows])},
    )


def _envelope(result: Yield, title: str, levels: Array, depth: float) -> Plot:
    low, high = result._specification.span
    scale, label = frequency_axis(high)
    shown = (result.frequency >= low) & (result.frequency <= high)
    traces = [
        Trace(name, result.frequency[shown] / scale, level[shown], "line" if name == "nominal" else "dashed")
        for name, level in zip(_CURVES, levels, strict=True)
    ]
    return Plot(f"{title} envelope", label, "Magnitude (dB)", traces, y_range=(-depth, depth / 30))


VIEW = View(Yield, tables, plots, sweep=sweep, outcome=outcome)

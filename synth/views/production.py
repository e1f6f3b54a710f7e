"""How a yield is shown and saved."""

from dataclasses import replace

import numpy as np

from exporters.page import PlotWithTables, Table
from exporters.plots import Plot, Trace
from exporters.text import csv_text
from synth.data.findings import Finding
from synth.data.mask import Requirement
from synth.data.sweep import Sweep
from synth.tuning.production import CONFIDENCE, Yield
from synth.views.matrix import heading
from synth.views.outcome import Outcome
from synth.views.performance import performance_table
from synth.views.responses import frequency_axis, with_limits
from synth.views.view import View

_CURVES = ("lowest", "nominal", "highest")
_LISTED = 10  # Rows in the table of the tolerances that matter most. The JSON has all.
_REFLECTION_DEPTH_DB, _TRANSMISSION_DEPTH_DB = 45, 90  # The plots reach at least this far down.


def sweep(result: Yield) -> Sweep:
    """The nominal filter's response."""
    return Sweep(result.frequency, result._specification.nominal.response(result.frequency))


def tables(result: Yield) -> list[Table]:
    """The yield for each limit, and the tolerances that matter most."""
    limits = [[name.removeprefix("the "), f"{100 * share:.1f}"] for name, share in result.limits.items()]
    entries = [[name, f"{100 * share:.0f}"] for name, share in result.influences.items()][:_LISTED]
    note = "Each tolerance's share of the variance of the tightest margin. Tighten the first ones."
    found = [
        Table("Yield", ["Limit", "Yield (%)"], [*limits, ["all", f"{100 * result.fraction:.1f}"]], lead=True),
        Table("Tolerances that matter most", ["Tolerance of", "Share (%)"], entries, note, lead=True),
    ]
    return [table for table in found if table.rows]


def plots(result: Yield) -> list[Plot]:
    """The envelopes under their limits, and the nominal filter's figures."""
    given = result._specification
    matched = [Requirement("return loss", *band, given.return_loss or 0) for band in given.matched]
    bands = given.mask.bands if given.mask else ()
    reflection = with_limits(_envelope(result, "Reflection", _REFLECTION_DEPTH_DB), matched, given.span)
    transmission = with_limits(_envelope(result, "Transmission", _TRANSMISSION_DEPTH_DB), bands, given.span)
    depth = 2 * max((x.loss_db for x in bands if x.kind == "pass"), default=0)
    close = [replace(transmission, title="Passband envelope", y_range=(-depth, depth / 30))] * bool(depth)
    figures = performance_table({"nominal": sweep(result)}, (1, 0), [(0, 0), (1, 1)], [*matched, *bands])
    return [PlotWithTables.of(reflection, [figures]), transmission, *close]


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
        headline=sentence,
        files={"envelope.csv": csv_text([header, *rows])},
    )


def _envelope(result: Yield, title: str, depth: float) -> Plot:
    levels = result.reflection_db if title == "Reflection" else result.transmission_db
    low, high = result._specification.span
    scale, label = frequency_axis(high)
    shown = (result.frequency >= low) & (result.frequency <= high)
    traces = [
        Trace(name, result.frequency[shown] / scale, level[shown], "line" if name == "nominal" else "dashed")
        for name, level in zip(_CURVES, levels, strict=True)
    ]
    return Plot(f"{title} envelope", label, "Magnitude (dB)", traces, y_range=(-depth, depth / 30))


VIEW = View(Yield, tables, plots, sweep=sweep, outcome=outcome)

"""How a comparison of the fitting methods is shown and saved."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from exporters.page import Table
from exporters.plots import COLOURS, Plot, Trace
from exporters.text import csv_text
from synth.data.arrays import Array
from synth.rational.comparison import MethodComparison
from synth.views.outcome import Outcome
from synth.views.view import View

FILE = "comparison.csv"
_COLUMNS: list[object] = ["method", "order", "condition", "rms"]


def tables(comparison: MethodComparison) -> list[Table]:
    """Each method at its best order, the best first."""
    rows = []
    for method in comparison.ranking:
        best = int(comparison.rms[method].argmin())
        condition = comparison.condition[method][best]
        error = f"{comparison.rms[method][best]:.2g}"
        rows.append(
            [method, error, str(comparison.orders[best]), "–" if np.isnan(condition) else f"{condition:.2g}"]
        )
    note = (
        "Passivity is not enforced. A condition number near 1e16 means that rounding leaves no correct digit."
    )
    return [Table("Methods", ["Method", "Least rms error", "At order", "Condition number"], rows, note)]


def plots(comparison: MethodComparison) -> list[Plot]:
    """The condition number and the error against the order."""
    return [
        _plot("Condition number by method", "Condition number", comparison.orders, comparison.condition),
        _plot("Error by method", "Rms error", comparison.orders, comparison.rms),
    ]


def outcome(comparison: MethodComparison) -> Outcome:
    """The comparison's table, plots and file."""
    rows: list[list[object]] = [
        [method, order, float(condition), float(error)]
        for method, errors in comparison.rms.items()
        for order, condition, error in zip(
            comparison.orders, comparison.condition[method], errors, strict=True
        )
    ]
    return Outcome(
        "Comparison of fitting methods",
        {"comparison": {key: getattr(comparison, key) for key in ("orders", "ranking", "condition", "rms")}},
        notes=comparison.notes,
        tables=tables(comparison),
        plots=plots(comparison),
        files={FILE: csv_text([_COLUMNS, *rows])},
    )


def added_to(fitted: Outcome, comparison: MethodComparison) -> Outcome:
    """The outcome of a fit, with that of the comparison."""
    own = outcome(comparison)
    return replace(
        fitted,
        summary={**fitted.summary, **own.summary},
        notes=(*fitted.notes, *own.notes),
        tables=[*own.tables, *fitted.tables],
        plots=[*own.plots, *fitted.plots],
        files={**fitted.files, **own.files},
    )


def _plot(title: str, label: str, orders: tuple[int, ...], curves: Mapping[str, Array]) -> Plot:
    traces = [
        Trace(method, orders, values, "line+points" if k < COLOURS else "dashed", k)
        for k, (method, values) in enumerate(curves.items())
        if np.isfinite(values).any()
    ]
    return Plot(title, "Order", label, traces, log_y=True)


VIEW = View(MethodComparison, tables, plots, outcome=outcome)

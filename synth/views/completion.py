"""How a lossless completion is shown."""

import numpy as np

from exporters.page import Table
from exporters.plots import Plot
from synth.darlington.completion import Completion
from synth.data.sweep import Sweep
from synth.views.outcome import checks_table
from synth.views.responses import response_plots
from synth.views.view import View

_POINTS = 601  # Enough for a smooth plot.


def sweep(result: Completion) -> Sweep:
    """The response of all ports over the span."""
    frequency = np.linspace(*result.span, _POINTS)
    return Sweep(frequency, result.response(frequency), result.z0)


def plots(result: Completion) -> list[Plot]:
    """The reflections, and where the power that enters port 1 goes."""
    return response_plots({"": sweep(result)})


def tables(result: Completion) -> list[Table]:
    """The degrees, and the checks."""
    rows = [
        ["Ports", str(len(result.z0))],
        ["Degree of the source, n", str(result.source_degree)],
        ["Pairs of zeros of I − SS* on the jω axis, n₀", str(result.axis_zeros)],
        ["Right-half-plane zeros of odd multiplicity, κ", str(result.odd_zeros)],
        [f"Degree of the {result.form} completion", str(result.degree)],
    ]
    degrees = Table("Lossless completion", ["Property", "Value"], rows, " ".join(result.notes))
    return [degrees, checks_table(result.checks)]


VIEW = View(Completion, tables, plots, sweep=sweep)

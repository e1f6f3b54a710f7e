"""How a sweep is shown and saved."""

from exporters.page import Table
from exporters.plots import Plot
from exporters.rendering import formats
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.views.responses import response_plots
from synth.views.view import View


def sweep(result: Sweep) -> Sweep:
    """The sweep itself."""
    return result


def tables(result: Sweep) -> list[Table]:
    """What the sweep covers."""
    rows = [
        ["Ports", str(result.ports)],
        ["Points", str(len(result.frequency))],
        ["Span", " to ".join(format_quantity(f, "Hz") for f in result.frequency[[0, -1]])],
        ["Reference", ", ".join(format_quantity(z, "Ω") for z in result.z0)],
    ]
    return [Table(result.source or "Sweep", ["Property", "Value"], rows, " ".join(result.notes))]


def plots(result: Sweep) -> list[Plot]:
    """Magnitudes and group delay."""
    return response_plots({"": result})


def touchstone(result: Sweep) -> str:
    """The sweep as a Touchstone file: version 1, or 2.0 if the ports' impedances differ."""
    z0 = result.z0.tolist()
    return formats()["sweep/touchstone"].render(
        frequency=result.frequency, s=result.s, z0=z0, notes=result.notes
    )


VIEW = View(Sweep, tables, plots, sweep=sweep)

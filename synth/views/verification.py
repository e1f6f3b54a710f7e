"""How the verification of a netlist is shown."""

from pathlib import Path

from exporters.page import Table
from exporters.plots import Plot
from synth.data.sweep import Sweep
from synth.estimation.mismatch import with_mismatch
from synth.estimation.port_extension import extend_ports
from synth.simulate.verification import Verification, netlist_path, port_mismatch
from synth.views.outcome import Outcome, checks_table
from synth.views.port_extensions import extensions_data, extensions_table
from synth.views.responses import residual_plot, response_plots
from synth.views.view import View


def sweep(verification: Verification) -> Sweep:
    """SPICE's response, through any port extensions and mismatch that were fitted."""
    bare = verification.simulated
    s = extend_ports(bare.s, verification.feeds, bare.frequency) if verification.feeds else bare.s
    mismatch = port_mismatch(verification)
    return Sweep(bare.frequency, s if mismatch is None else with_mismatch(s, mismatch), bare.z0)


def tables(verification: Verification) -> list[Table]:
    """The checks, then any fitted port extensions."""
    return [
        checks_table(verification.checks, verification.engine),
        *([extensions_table(verification.feeds)] if verification.feeds else []),
    ]


def plots(verification: Verification) -> list[Plot]:
    """SPICE's response over the data, and their difference."""
    simulated = sweep(verification)
    curves = response_plots({"data": verification.reference, "SPICE": simulated})
    return [*curves, residual_plot(verification.reference, simulated.s, "Residual: data minus SPICE")]


def outcome(verification: Verification) -> Outcome:
    """The verdict on a netlist, on a page that leaves the netlist's own report alone."""
    netlist, data = Path(netlist_path(verification)).name, Path(verification.reference.source).name
    return Outcome(
        f"{netlist or 'A netlist'} against {data or 'a sweep'}",
        {"rms": verification.checks[0].value, "feeds": extensions_data(verification.feeds)},
        checks=verification.checks,
        notes=verification.notes,
        tables=tables(verification)[1:],
        plots=plots(verification),
        report="verification.html",
        engine=verification.engine,
    )


VIEW = View(Verification, tables, plots, sweep=sweep, outcome=outcome)

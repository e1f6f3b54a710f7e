"""How the verification of a netlist is shown."""

from exporters.page import Table
from exporters.plots import Plot
from synth.data.sweep import Sweep
from synth.estimation.port_extension import extend_ports
from synth.simulate.verification import Verification
from synth.views.outcome import Outcome, checks_table
from synth.views.port_extensions import extensions_data, extensions_table
from synth.views.responses import residual_plot, response_plots
from synth.views.view import View


def sweep(proof: Verification) -> Sweep:
    """SPICE's response, behind any feeds that were fitted."""
    bare = proof.simulated
    s = extend_ports(bare.s, proof.feeds, bare.frequency) if proof.feeds else bare.s
    return Sweep(bare.frequency, s, bare.z0)


def tables(proof: Verification) -> list[Table]:
    """The checks, then any fitted feeds."""
    return [
        checks_table(proof.checks, proof.engine),
        *([extensions_table(proof.feeds)] if proof.feeds else []),
    ]


def plots(proof: Verification) -> list[Plot]:
    """SPICE's response over the data, and their difference."""
    simulated = sweep(proof)
    curves = response_plots({"data": proof.reference, "SPICE": simulated})
    return [*curves, residual_plot(proof.reference, simulated.s, "Residual: data minus SPICE")]


def outcome(proof: Verification, title: str) -> Outcome:
    """The verdict on a netlist, on a page that leaves the netlist's own report alone."""
    return Outcome(
        title,
        {"rms": proof.checks[0].value, "feeds": extensions_data(proof.feeds)},
        checks=proof.checks,
        notes=proof.notes,
        tables=tables(proof)[1:],
        plots=plots(proof),
        report="verification.html",
        engine=proof.engine,
    )


VIEW = View(Verification, tables, plots, sweep=sweep, outcome=outcome)

"""`synth refine`."""

from typing import Annotated

import typer

from synth.cli import options
from synth.data.errors import refusal
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions
from synth.data.units import parse_frequency


@options.netlist_flags
def command(
    schematic: options.NetlistFile,
    files: options.SweepFiles,
    tolerance: Annotated[
        str,
        typer.Option(
            "--tolerance", metavar="TOLERANCE", help="The tolerance of a good component, as 2% or 0.02."
        ),
    ] = "5%",
    fix: Annotated[
        list[str] | None,
        typer.Option(
            "--fix",
            metavar="PARTS",
            help="Components to hold at their nominal values, such as L2,C*. May be repeated.",
        ),
    ] = None,
    tie: Annotated[
        list[str] | None,
        typer.Option(
            "--tie",
            metavar="PARTS",
            help="Components that share one relative error, such as C1,C5 from one reel. May be repeated.",
        ),
    ] = None,
    span: Annotated[
        str | None,
        typer.Option("--span", metavar="LOW:HIGH", help="The frequency range to fit, such as 0:500MHz."),
    ] = None,
    limit: Annotated[
        float,
        typer.Option(
            "--limit", metavar="RMS", help="The largest rms error in S that passes, not counting the noise."
        ),
    ] = 0.01,
    fit_ports: Annotated[
        bool, typer.Option(help="Fit a port extension (delay and loss) to each port.")
    ] = True,
    subcircuit: options.Subcircuit = None,
    pins: options.Pins = None,
    ports: options.Ports = None,
    sweep: options.Choice = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Find the wrong component in a built circuit, from its netlist and its S-parameters.

    The netlist is a SPICE subcircuit of R, L, C, K and T elements. Each value is fitted to the sweep,
    together with component losses and the cables.

    \b
    Example:
      synth refine design.cir built.s2p --tolerance 2%
    """
    from synth.cli.delivery import deliver
    from synth.cli.terminal import progress
    from synth.data.reading import read
    from synth.refining import refine
    from synth.views.refinement import outcome

    if (share := options.share(tolerance)) is None:
        raise refusal(
            "bad-tolerance", "{arg.tolerance} cannot be {text!q}", "Write it as 2% or 0.02.", text=tolerance
        )
    data = read(files, ports=options.port_list(ports), sweep=sweep)
    with progress("Fitting") as report:
        found = refine(
            schematic,
            data,
            tolerance=share,
            fix=fix or (),
            tie=tie or (),
            span=_span(span) if span else None,
            limit=limit,
            fit_ports=fit_ports,
            subcircuit=subcircuit,
            pins=pins,
            progress=report,
        )
    deliver(outcome(found), out, as_json, netlist=netlist, inputs=[schematic, *files])


def _span(text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise refusal("bad-span", "{arg.span} cannot be {text!q}", "Write it as 1MHz:500MHz.", text=text)
    low, high = text.split(":")
    return parse_frequency(low or "0"), float("inf") if high.strip() in ("", "inf") else parse_frequency(high)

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
    file: options.SweepFile,
    tolerance: Annotated[
        str, typer.Option("--tolerance", metavar="SHARE", help="Of a good part, as 2% or 0.02.")
    ] = "5%",
    fix: Annotated[
        list[str] | None,
        typer.Option("--fix", metavar="PARTS", help="Parts that keep their values, as L2,C*. Repeatable."),
    ] = None,
    tie: Annotated[
        list[str] | None,
        typer.Option(
            "--tie", metavar="PARTS", help="Parts that are off by one factor, as C1,C5. Repeatable."
        ),
    ] = None,
    span: Annotated[
        str | None, typer.Option("--span", metavar="LO:HI", help="The frequencies to fit, as 0:500MHz.")
    ] = None,
    limit: Annotated[
        float, typer.Option("--limit", help="The largest rms error in S that passes, beyond the noise.")
    ] = 0.01,
    fit_ports: Annotated[bool, typer.Option(help="Fit a cable's delay and loss to each port.")] = True,
    subcircuit: options.Subcircuit = None,
    pins: options.Pins = None,
    ports: options.Ports = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Fit a schematic's parts to a sweep, and find the wrong one.

    The schematic is a SPICE subcircuit of R, L, C, K and T elements. Losses and cables are added to it.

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
    sweep = read(file, ports=options.port_list(ports))
    with progress("Fitting") as report:
        found = refine(
            schematic,
            sweep,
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
    deliver(outcome(found), out, as_json, netlist=netlist, inputs=[schematic, file])


def _span(text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise refusal("bad-span", "{arg.span} cannot be {text!q}", "Write it as 1MHz:500MHz.", text=text)
    low, high = text.split(":")
    return parse_frequency(low or "0"), float("inf") if high.strip() in ("", "inf") else parse_frequency(high)

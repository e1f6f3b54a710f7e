"""`synth verify`."""

from typing import Annotated

import typer

from synth.cli import options


def command(
    netlist: options.NetlistFile,
    files: options.SweepFiles,
    limit: Annotated[
        float, typer.Option("--limit", metavar="RMS", help="The largest rms error in S that passes.")
    ] = 0.02,
    fit_ports: Annotated[
        bool, typer.Option(help="Fit a port extension (phase, delay and loss) to each port.")
    ] = True,
    subcircuit: options.Subcircuit = None,
    pins: options.Pins = None,
    ports: options.Ports = None,
    sweep: options.Choice = None,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Simulate a SPICE netlist, and compare it with S-parameters.

    \b
    Example:
      synth verify filter.cir filter.s2p
    """
    from synth.cli.delivery import deliver
    from synth.data.reading import read
    from synth.simulate.netlists import verify
    from synth.views.verification import outcome

    data = read(files, ports=options.port_list(ports), sweep=sweep)
    verification = verify(netlist, data, limit=limit, fit_ports=fit_ports, subcircuit=subcircuit, pins=pins)
    deliver(outcome(verification), out, as_json, inputs=[netlist, *files])

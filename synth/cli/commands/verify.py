"""`synth verify`."""

from typing import Annotated

import typer

from synth.cli import options


def command(
    netlist: options.NetlistFile,
    file: options.SweepFile,
    limit: Annotated[float, typer.Option("--limit", help="The largest rms error that passes.")] = 0.02,
    fit_ports: Annotated[
        bool, typer.Option(help="Fit a port extension (phase, delay and loss) to each port.")
    ] = True,
    subcircuit: options.Subcircuit = None,
    pins: options.Pins = None,
    ports: options.Ports = None,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Simulate any netlist and compare it with a sweep.

    \b
    Example:
      synth verify filter.cir filter.s2p
    """
    from synth.cli.delivery import deliver
    from synth.data.reading import read
    from synth.simulate.netlists import verify
    from synth.views.verification import outcome

    sweep = read(file, ports=options.port_list(ports))
    verification = verify(netlist, sweep, limit=limit, fit_ports=fit_ports, subcircuit=subcircuit, pins=pins)
    deliver(outcome(verification), out, as_json, inputs=[netlist, file])

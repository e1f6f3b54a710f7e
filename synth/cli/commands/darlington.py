"""`synth darlington`."""

from typing import Annotated

import typer

from synth.cli import options
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions


@options.netlist_flags
def command(
    file: options.SourceFile,
    order: Annotated[
        int | None,
        typer.Option("--order", help="Number of poles: two for each resonator. Found if not given."),
    ] = None,
    limit: Annotated[
        float | None,
        typer.Option(
            "--limit", help="Largest rms error in S that passes. By default 0.001, or 0.01 with loss."
        ),
    ] = None,
    ports: options.Ports = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Synthesise a two-port or an impedance as a Darlington cascade.

    A lossless two-port or a one-port gets one section for each transmission zero. A lossy two-port
    becomes a lossless network closed by resistors.

    \b
    Example:
      synth darlington lowpass.s2p
    """
    from synth.cli.delivery import deliver
    from synth.cli.sources import read_source
    from synth.cli.terminal import progress
    from synth.darlington.cascade import cascade
    from synth.data.text import naming
    from synth.views.cascade import outcome

    source = read_source(file, ports)
    with naming(file), progress("Synthesising") as report:
        found = cascade(source, order=order, limit=limit, progress=report)
    deliver(outcome(found), out, as_json, netlist=netlist, inputs=[file])

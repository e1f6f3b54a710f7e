"""`synth darlington`."""

from typing import Annotated

import typer

from synth.cli import options
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions


@options.netlist_flags
def command(
    file: options.SourceFile,
    form: Annotated[
        str, typer.Option("--form", help="exact, or chain: a lossy filter as a few parts that each have a Q.")
    ] = "exact",
    order: Annotated[
        int | None,
        typer.Option("--order", help="Number of poles: two for each resonator. Found if not given."),
    ] = None,
    limit: Annotated[
        float | None,
        typer.Option(
            "--limit",
            help="Largest rms error in S that passes. By default 0.001; 0.01 with loss; 0.02 for a chain.",
        ),
    ] = None,
    ports: options.Ports = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Synthesise a two-port or an impedance as a Darlington cascade.

    A lossless two-port or a one-port gets one section for each transmission zero. A lossy two-port
    becomes a lossless network closed by resistors, or with --form chain the short chain of its
    lossless prototype, with a Q on each part.

    \b
    Example:
      synth darlington lowpass.s2p
      synth darlington measured.s2p --form chain
    """
    from synth.cascades import cascade
    from synth.cli.delivery import deliver
    from synth.cli.sources import read_source
    from synth.cli.terminal import progress
    from synth.data.text import naming
    from synth.views.cascade import outcome

    source = read_source(file, ports)
    with naming(file), progress("Synthesising") as report:
        found = cascade(source, order=order, limit=limit, progress=report, form=form)
    deliver(outcome(found), out, as_json, netlist=netlist, inputs=[file])

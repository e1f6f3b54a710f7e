"""`synth darlington`."""

from typing import Annotated

import typer

from synth.cli import options
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions


@options.netlist_flags
def command(
    files: options.SourceFiles,
    form: Annotated[
        str,
        typer.Option(
            "--form",
            metavar="FORM",
            help="exact; or chain, for a lossy filter as a few components that each have a finite Q.",
        ),
    ] = "exact",
    order: Annotated[
        int | None,
        typer.Option(
            "--order",
            metavar="N",
            help="Number of poles, which is two for each resonator. By default it is found from the data.",
        ),
    ] = None,
    limit: Annotated[
        float | None,
        typer.Option(
            "--limit",
            metavar="RMS",
            help="The largest rms error in S that passes. By default 0.001 for lossless data, 0.01 for "
            "lossy data or a matrix, and 0.02 for a chain; more if the data is noisy.",
        ),
    ] = None,
    ports: options.Ports = None,
    sweep: options.Choice = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Synthesise a lumped circuit for a two-port or an impedance, by Darlington's method.

    A lossless two-port or a one-port becomes a cascade with one section for each transmission zero. A lossy
    two-port becomes a lossless network terminated in resistors; with --form chain it becomes the much shorter
    cascade of its lossless prototype, with a Q fitted to each component.

    \b
    Example:
      synth darlington lowpass.s2p
      synth darlington measured.s2p --form chain
    """
    from synth.cascades import cascade
    from synth.cli.delivery import deliver
    from synth.cli.sources import read_source
    from synth.cli.terminal import progress
    from synth.data.reading import source_name
    from synth.data.text import naming
    from synth.views.cascade import outcome

    source = read_source(files, ports, sweep)
    with naming(source_name(files)), progress("Synthesising") as report:
        found = cascade(source, order=order, limit=limit, progress=report, form=form)
    deliver(outcome(found), out, as_json, netlist=netlist, inputs=files)

"""`synth richards`."""

from typing import Annotated

import typer

from synth.cli import options
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions


@options.netlist_flags
def command(
    file: options.SourceFile,
    quarter_wave: Annotated[
        float | None,
        options.frequency_option("--quarter-wave", "Where each line is a quarter wave long, such as 4GHz."),
    ] = None,
    order: Annotated[
        int | None, typer.Option("--order", help="Number of lines and stubs. Found if not given.")
    ] = None,
    shunt_stubs: Annotated[
        bool,
        typer.Option(
            "--shunt-stubs", help="Add matched lines at the ports to turn series stubs into shunt ones."
        ),
    ] = False,
    limit: Annotated[
        float | None,
        typer.Option(
            "--limit", help="Largest rms error in S that passes. By default three times the data's noise."
        ),
    ] = None,
    ports: options.Ports = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Find the transmission lines and stubs, of about one length, that give a two-port.

    \b
    Example:
      synth richards stepped.s2p --quarter-wave 4GHz
    """
    from synth.cli.delivery import deliver
    from synth.cli.sources import read_source
    from synth.cli.terminal import progress
    from synth.darlington.richards import richards
    from synth.data.text import naming
    from synth.views.lines import outcome

    source = read_source(file, ports)
    with naming(file), progress("Synthesising") as report:
        found = richards(
            source,
            quarter_wave=quarter_wave,
            order=order,
            shunt_stubs=shunt_stubs,
            limit=limit,
            progress=report,
        )
    deliver(outcome(found), out, as_json, netlist=netlist, inputs=[file])

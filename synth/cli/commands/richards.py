"""`synth richards`."""

from typing import Annotated

import typer

from synth.cli import options
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions


@options.netlist_flags
def command(
    files: options.SourceFiles,
    quarter_wave: Annotated[
        float | None,
        options.frequency_option(
            "--quarter-wave", "The frequency at which each line is a quarter wave long, such as 4GHz."
        ),
    ] = None,
    order: Annotated[
        int | None,
        typer.Option(
            "--order", metavar="N", help="Number of lines and stubs. By default it is found from the data."
        ),
    ] = None,
    shunt_stubs: Annotated[
        bool,
        typer.Option(
            "--shunt-stubs",
            help="Turn series stubs into shunt stubs by Kuroda's identities, adding matched lines at the "
            "ports.",
        ),
    ] = False,
    limit: Annotated[
        float | None,
        typer.Option(
            "--limit",
            metavar="RMS",
            help="The largest rms error in S that passes. By default it is set from the data's noise and "
            "loss, up to 0.03; or 0.05 for a matrix.",
        ),
    ] = None,
    ports: options.Ports = None,
    sweep: options.Choice = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Synthesise a two-port as commensurate transmission lines and stubs.

    It uses Richards' transformation, so it suits stepped-impedance and stub filters whose lines all have
    about the same electrical length.

    \b
    Example:
      synth richards stepped.s2p --quarter-wave 4GHz
    """
    from synth.cli.delivery import deliver
    from synth.cli.sources import read_source
    from synth.cli.terminal import progress
    from synth.darlington.richards import richards
    from synth.data.reading import source_name
    from synth.data.text import naming
    from synth.views.lines import outcome

    source = read_source(files, ports, sweep)
    with naming(source_name(files)), progress("Synthesising") as report:
        found = richards(
            source,
            quarter_wave=quarter_wave,
            order=order,
            shunt_stubs=shunt_stubs,
            limit=limit,
            progress=report,
        )
    deliver(outcome(found), out, as_json, netlist=netlist, inputs=files)

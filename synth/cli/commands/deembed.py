"""`synth deembed`."""

from pathlib import Path
from typing import Annotated

import typer

from synth.cli import options, targets
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE", help="The S-parameters of all ports, or a two-port file for each channel."
    ),
]
Orders = Annotated[
    str | None, typer.Option("--order", metavar="N,…", help="Number of resonators in each channel.")
]
Centres = Annotated[
    str | None, typer.Option("--f0", metavar="FREQUENCY,…", help="Each channel's centre frequency.")
]
Widths = Annotated[str | None, typer.Option("--bw", metavar="FREQUENCY,…", help="Each channel's bandwidth.")]
Topologies = Annotated[
    list[str] | None,
    typer.Option(
        "--topology",
        metavar="TOPOLOGY",
        help="The topology of all channels, as for extract; or repeat it for each. [default: folded]",
    ),
]
Targets = Annotated[
    list[Path] | None,
    typer.Option(
        "--target",
        metavar="MATRIX",
        help="A channel's designed matrix, from which the fit starts. Repeat it for each channel.",
    ),
]


@options.netlist_flags
def command(
    files: Files,
    order: Orders = None,
    f0: Centres = None,
    bw: Widths = None,
    topology: Topologies = None,
    target: Targets = None,
    junction: targets.Junction = None,
    common_port: Annotated[
        int | None, typer.Option("--common-port", metavar="N", help="The port that all channels share.")
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            "--method",
            metavar="NAME",
            help="joint, a least-squares fit of all channels; or interpolation, for noise-free data.",
        ),
    ] = "joint",
    limit: targets.Limit = 0.02,
    ports: options.Ports = None,
    sweep: options.Choice = None,
    form: options.Form = "auto",
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Recover each channel filter of a diplexer or multiplexer from its external ports.

    The common port, the orders and the bands are found from the data unless you give them. List the channels
    in the order of their ports; a single order or bandwidth applies to all. Resonator 1 is at the channel's
    own port. The last resonator, and its coupling to the junction, cannot be determined unless --junction is
    given.

    \b
    Example:
      synth example -o demo
      synth deembed demo/diplexer.s3p
      synth deembed demo/diplexer.s3p --order 4,4 --f0 1.92GHz,1.98GHz --bw 40MHz --topology inline
    """
    from synth.cli.delivery import deliver
    from synth.cli.terminal import progress
    from synth.data.reading import by_sweep, read
    from synth.data.units import parse_frequency
    from synth.multiplexer import deembed
    from synth.views.deembedding import outcome

    centres = options.split_list(f0, parse_frequency, "--f0", "1.92GHz,1.98GHz")
    widths = options.split_list(bw, parse_frequency, "--bw", "40MHz,35MHz")
    designs = [
        targets.read_target(path, _nth(centres, k), _nth(widths, k)) for k, path in enumerate(target or ())
    ]
    with progress("De-embedding") as tell:
        result = deembed(
            [read(paths, ports=options.port_list(ports), sweep=sweep) for paths in by_sweep(files, sweep)],
            order=options.split_list(order, int, "--order", "4,5") or None,
            f0=centres or None,
            bw=widths or None,
            topology=topology or None,
            target=designs or None,
            junction=read(junction) if junction else None,
            common_port=common_port,
            method=method,
            limit=limit,
            progress=tell,
        )
        shown = outcome(result, form=form)
    deliver(shown, out, as_json, netlist=netlist, inputs=[*files, junction, *(target or ())])


def _nth(values: list[float], index: int) -> float | None:
    """A channel's value, for a target that is a bare matrix."""
    return values[min(index, len(values) - 1)] if values else None

"""`synth topology`."""

from pathlib import Path
from typing import Annotated

import typer

from synth.cli import options
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions


@options.netlist_flags
def command(
    file: options.MatrixFile,
    to: Annotated[str, typer.Option("--to", metavar="TOPOLOGY", help=options.TOPOLOGY.help)],
    near: Annotated[
        Path | None,
        typer.Option(
            "--near", metavar="MATRIX", help="List first the solutions that are nearest to this matrix."
        ),
    ] = None,
    limit: Annotated[
        float,
        typer.Option(
            "--limit",
            metavar="ERROR",
            help="The largest error in S that passes. Raise it for a matrix with rounded values.",
        ),
    ] = 1e-8,
    time_limit: Annotated[
        float | None,
        typer.Option(
            "--time-limit", metavar="SECONDS", help="Stop after this time, with the solutions found so far."
        ),
    ] = None,
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    form: options.Form = "auto",
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Reconfigure a coupling matrix to another topology, and list all the solutions.

    Every solution has the same response. A bare matrix from another tool needs --f0 and --bw. Convert an N×N
    one first, with synth export --format json --port-couplings.

    \b
    Example:
      synth design --order 6 --return-loss 22 --zeros-at=-1.5,2 --f0 1.95GHz --bw 60MHz -o folded
      synth topology folded/matrix.json --to inline+1-3,4-6 -o triplets
    """
    from synth.cli.delivery import deliver
    from synth.cli.terminal import progress
    from synth.coupling.solutions import solve_topology
    from synth.data.stored import stored_format
    from synth.data.text import naming
    from synth.files.matrices import read_matrix
    from synth.views.solutions import outcome

    matrix, target = read_matrix(file, f0=f0, bw=bw), None
    if near:
        target = read_matrix(near) if stored_format(near) else read_matrix(near, f0=matrix.f0, bw=matrix.bw)
    with naming(file), progress("Finding solutions") as report:
        result = solve_topology(matrix, to, near=target, limit=limit, time_limit=time_limit, progress=report)
    deliver(outcome(result, form=form), out, as_json, netlist=netlist, inputs=[file, near])

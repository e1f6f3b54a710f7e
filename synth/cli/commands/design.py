"""`synth design`."""

import math
from typing import Annotated

import typer

from synth.cli import options
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions


@options.netlist_flags
def command(
    order: Annotated[int, options.ORDER],
    return_loss: Annotated[float, typer.Option("--return-loss", metavar="DB", help="In the pass band.")],
    f0: Annotated[float, options.F0],
    bw: Annotated[float, options.BW],
    zeros_at: Annotated[
        str | None,
        typer.Option(
            "--zeros-at", metavar="W,W", help="Zeros in Ω, where the band is ±1; complex ones in pairs."
        ),
    ] = None,
    topology: Annotated[str, options.TOPOLOGY] = "folded",
    unloaded_q: Annotated[
        float | None, typer.Option("--unloaded-q", help="The resonators' Q. Lossless if not given.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option("--time-limit", metavar="SECONDS", help="Stop the search for solutions.")
    ] = None,
    form: options.Form = "auto",
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Design a generalised Chebyshev band-pass filter.

    \b
    Example:
      synth design --order 6 --return-loss 22 --zeros-at=-1.5,1.5 --f0 1.95GHz --bw 60MHz
    """
    from synth.cli.delivery import deliver
    from synth.cli.terminal import progress
    from synth.coupling.design import design
    from synth.views.solutions import design_outcome

    with progress("Finding solutions") as report:
        matrix = design(
            order=order,
            return_loss=return_loss,
            f0=f0,
            bw=bw,
            zeros_at=options.split_list(zeros_at, complex, "--zeros-at", "-1.5,2,0.8j,-0.8j"),
            topology=topology,
            unloaded_q=math.inf if unloaded_q is None else unloaded_q,
            time_limit=time_limit,
            progress=report,
        )
    deliver(design_outcome(matrix, form=form), out, as_json, netlist=netlist)

"""`synth design`."""

import math
from typing import Annotated

import typer

from synth.cli import masks, options
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions

_MAX_ZEROS = typer.Option(
    "--max-zeros",
    metavar="N",
    help="The largest number of transmission zeros to use for a mask; for a band-stop filter, of "
    "reflection zeros.",
)
_GUARD = options.frequency_option(
    "--guard", "A guard band for drift: meet the mask even if the filter shifts this far either way."
)
_ZEROS_AT = typer.Option(
    "--zeros-at",
    metavar="ZERO,ZERO",
    help="Transmission zeros, as frequencies (1784MHz) or normalised so that the band edges are ±1 "
    "(-1.5, or a complex pair 0.8j,-0.8j).",
)
_TOPOLOGY = typer.Option(
    "--topology",
    metavar="TOPOLOGY",
    help="triplets, quartets, folded, arrow, transversal or inline; one with added cross couplings, as "
    "in inline+1-3,4-6; or line, for notch cavities along a line.",
)
_EFFECTIVE_Q = typer.Option(
    "--effective-q",
    metavar="Q",
    help="Predistort, so that the passband is as flat as with this higher unloaded Q. It costs insertion "
    "loss and return loss.",
)


@options.netlist_flags
def command(
    return_loss: Annotated[
        float, typer.Option("--return-loss", metavar="DB", help="The least return loss in the passband.")
    ],
    passes: masks.Pass = None,
    stops: masks.Stop = None,
    unloaded_q: Annotated[
        float | None,
        typer.Option(
            "--unloaded-q",
            metavar="Q",
            help="The unloaded Q of the resonators. By default they are lossless.",
        ),
    ] = None,
    max_zeros: Annotated[int | None, _MAX_ZEROS] = None,
    guard: Annotated[float | None, _GUARD] = None,
    topology: Annotated[str, _TOPOLOGY] = "folded",
    order: Annotated[int | None, options.ORDER] = None,
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    zeros_at: Annotated[str | None, _ZEROS_AT] = None,
    effective_q: Annotated[float | None, _EFFECTIVE_Q] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(
            "--time-limit",
            metavar="SECONDS",
            help="Stop the search for the topology's solutions after this time.",
        ),
    ] = None,
    form: options.Form = "auto",
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Design a coupled-resonator filter from a mask, or from its order and band.

    From --pass and --stop it finds the lowest order, the band and the transmission zeros of a band-pass,
    dual-band or band-stop filter. From --order, --f0 and --bw it synthesises a generalised Chebyshev filter.

    \b
    Examples:
      synth design --pass 990MHz:1010MHz:1dB --stop 1020MHz:1.1GHz:40dB --return-loss 20 --unloaded-q 3000
      synth design --order 6 --return-loss 22 --zeros-at=1.9GHz,2GHz --f0 1.95GHz --bw 60MHz
    """
    from synth.cli.delivery import deliver
    from synth.cli.terminal import progress
    from synth.coupling.design import design
    from synth.views.design import outcome

    with progress("Finding solutions") as report:
        matrix = design(
            return_loss=return_loss,
            pass_bands=masks.bands(passes),
            stop_bands=masks.bands(stops),
            unloaded_q=math.inf if unloaded_q is None else unloaded_q,
            max_zeros=max_zeros,
            guard=guard or 0.0,
            order=order,
            f0=f0,
            bw=bw,
            zeros_at=options.split_list(
                zeros_at, _zero, "--zeros-at", "1784MHz,1.925GHz or -1.5,2,0.8j,-0.8j"
            ),
            topology=topology,
            effective_q=effective_q,
            time_limit=time_limit,
            progress=report,
        )
    deliver(outcome(matrix, form=form), out, as_json, netlist=netlist)


def _zero(text: str) -> complex | str:
    """A normalised zero as a number. A frequency keeps its unit, until the band is known."""
    from synth.data.units import parse_frequency

    try:
        return complex(text)
    except ValueError:
        parse_frequency(text)
        return text

"""`synth fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from synth.cli import options
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions

if TYPE_CHECKING:
    from synth.data.arrays import Array
    from synth.data.sweep import Sweep

_METHODS = (
    "The fitting method: vector (vector fitting), power, chebyshev1, chebyshev2, legendre, lanczos, "
    "forsythe, kalman, shanks, "
    "sanathanan-koerner, thiele or aaa."
)
_LIMIT = (
    "The largest rms error in S that passes; the lowest order that meets it is taken. By default the fit "
    "goes down to the noise floor."
)
_WEIGHTS = (
    "relative, to fit the stopband in dB as closely as the passband; or bands as LOW:HIGH:WEIGHT, such "
    "as 1.9GHz:2GHz:10,2.1GHz:inf:0."
)
_DERIVATIVE = "A file of the derivative dS/df, per hertz, to fit as well. Repeat it for higher derivatives."


@options.netlist_flags
def command(
    files: options.SweepFiles,
    method: Annotated[str, typer.Option("--method", metavar="NAME", help=_METHODS)] = "vector",
    order: Annotated[
        int | None,
        typer.Option("--order", metavar="N", help="Number of poles; a complex pair counts as two."),
    ] = None,
    limit: Annotated[float | None, typer.Option("--limit", metavar="RMS", help=_LIMIT)] = None,
    passive: Annotated[
        bool,
        typer.Option("--passive", help="Enforce passivity at all frequencies, for transient simulation."),
    ] = False,
    weights: Annotated[str | None, typer.Option("--weights", metavar="WEIGHTS", help=_WEIGHTS)] = None,
    derivative: Annotated[
        list[Path] | None, typer.Option("--derivative", metavar="FILE", help=_DERIVATIVE)
    ] = None,
    compare: Annotated[
        bool,
        typer.Option("--compare", help="Also plot each method's condition number and error against order."),
    ] = False,
    ports: options.Ports = None,
    sweep: options.Choice = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Fit a rational macromodel to any N-port, and write it as a SPICE netlist.

    Use it for a network that is not a coupled-resonator filter, or where only the response matters.

    \b
    Example:
      synth fit package.s4p --passive --limit 2e-3
    """
    from dataclasses import replace

    from synth.cli.delivery import deliver
    from synth.cli.terminal import progress
    from synth.data.reading import read
    from synth.rational.comparison import compare_methods
    from synth.rational.fitting import fit
    from synth.views import method_comparison
    from synth.views.model import outcome

    data, *layers = (
        read(paths, ports=options.port_list(ports), sweep=sweep)
        for paths in [files, *([path] for path in derivative or ())]
    )
    slopes = [_matching(layer, data) for layer in layers] or None
    with progress("Fitting") as step:
        model = fit(
            data,
            method=method,
            order=order,
            limit=limit,
            passive=passive,
            weights=weights,
            derivatives=slopes,
            progress=step,
        )
    with progress("Verifying"):
        result = replace(outcome(model), replaces=[method_comparison.FILE])
    if compare:
        with progress("Comparing") as step:
            comparison = compare_methods(
                data, order=order, weights=weights, derivatives=slopes, progress=step
            )
        result = method_comparison.added_to(result, comparison)
    deliver(result, out, as_json, netlist=netlist, inputs=[*files, *(derivative or [])])


def _matching(derivative: "Sweep", sweep: "Sweep") -> "Array":
    """The values of a derivative, which must have the sweep's own frequencies and ports."""
    import numpy as np

    from synth.data.errors import refusal

    if derivative.s.shape != sweep.s.shape or not np.allclose(derivative.frequency, sweep.frequency, 1e-9, 0):
        cause, advice = "its frequencies or ports are not the sweep's", "Export both from one run."
        raise refusal("bad-derivatives", cause, advice, path=derivative.source)
    return derivative.s

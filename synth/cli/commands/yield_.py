"""`synth yield`."""

from typing import Annotated

import typer

from synth.cli import masks, options
from synth.data.errors import refusal

_FREQUENCY = options.frequency_option(
    "--frequency-tolerance",
    "The tolerance of each resonator frequency, such as 200kHz. By default 0.5 % of the bandwidth.",
)


def command(
    file: options.MatrixFile,
    passes: masks.Pass = None,
    stops: masks.Stop = None,
    return_loss: masks.ReturnLoss = None,
    frequency_tolerance: Annotated[float | None, _FREQUENCY] = None,
    coupling_tolerance: Annotated[
        str,
        typer.Option(
            "--coupling-tolerance",
            metavar="TOLERANCE",
            help="The relative tolerance of each coupling, as 1% or 0.01.",
        ),
    ] = "0.5%",
    distribution: Annotated[
        str,
        typer.Option(
            "--distribution",
            metavar="KIND",
            help="normal, in which a tolerance is one standard deviation; or uniform, in which it is the "
            "limit.",
        ),
    ] = "normal",
    trials: Annotated[
        int, typer.Option("--trials", metavar="N", help="Number of Monte Carlo trials.")
    ] = 2000,
    seed: options.Seed = 0,
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Estimate production yield against a specification, by Monte Carlo analysis.

    The specification comes from the options, or else from the matrix.json. With neither, a filter passes if
    its return loss is within 3 dB of the design's.

    \b
    Example:
      synth yield target.json --return-loss 18 --stop=2GHz:inf:25dB --frequency-tolerance 300kHz
    """
    from synth.cli.delivery import deliver
    from synth.cli.terminal import progress
    from synth.files.matrices import read_matrix
    from synth.tuning.production import estimate_yield
    from synth.views.production import outcome

    with progress("Running trials") as report:
        result = estimate_yield(
            read_matrix(file, f0=f0, bw=bw),
            pass_bands=masks.bands(passes),
            stop_bands=masks.bands(stops),
            return_loss=return_loss,
            frequency_tolerance=frequency_tolerance,
            coupling_tolerance=_share(coupling_tolerance),
            distribution=distribution,
            trials=trials,
            seed=seed,
            progress=report,
        )
    deliver(outcome(result), out, as_json, inputs=[file])


def _share(text: str) -> float:
    if (share := options.share(text)) is None:
        cause, advice = "{arg.coupling_tolerance} cannot be {text!q}", "Write it as 1% or 0.01."
        raise refusal("bad-coupling-tolerance", cause, advice, text=text)
    return share

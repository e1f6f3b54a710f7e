"""`synth tune`."""

from pathlib import Path
from typing import Annotated

import typer

from synth.cli import masks, options, targets


def command(
    files: options.SweepFiles,
    target: targets.Targets,
    return_loss: masks.ReturnLoss = None,
    passes: masks.Pass = None,
    stops: masks.Stop = None,
    screws: targets.ScrewFiles = None,
    topology: targets.ChannelStrays = None,
    start: Annotated[
        Path | None,
        typer.Option(
            "--start",
            metavar="MATRIX",
            help="The measured.json from this filter's previous sweep, so that the fit starts from what "
            "is known.",
        ),
    ] = None,
    junction: targets.Junction = None,
    tolerance: targets.Tolerance = 1.0,
    limit: targets.Limit = 0.02,
    ports: options.Ports = None,
    sweep: options.Choice = None,
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Say which screw to turn, which way and how far.

    FILE is a sweep of the filter in any state of tuning, with one port or both, or a matrix.json from extract
    or deembed. The output gives the error of each resonator frequency and coupling, and the tuning steps in
    order.

    A bare matrix needs --f0 and --bw. For a tuning sheet to print, see synth export --format sheet.

    \b
    Example:
      synth tune filter.s2p --target target.json --return-loss 20 --stop 2GHz:2.1GHz:40dB
    """
    from synth.cli.delivery import deliver
    from synth.data.reading import read
    from synth.files.measured import read_start
    from synth.tuning import tune
    from synth.views.tuning import outcome

    advice = tune(
        targets.read_measured(files, options.port_list(ports), sweep, f0, bw),
        [targets.read_target(path, f0, bw) for path in target],
        screws=targets.read_calibrations(screws),
        topology=topology or None,
        start=read_start(start) if start else None,
        junction=read(junction) if junction else None,
        return_loss=return_loss,
        pass_bands=masks.bands(passes),
        stop_bands=masks.bands(stops),
        tolerance=tolerance,
        limit=limit,
    )
    deliver(outcome(advice), out, as_json, inputs=[*files, start, junction, *target, *(screws or ())])

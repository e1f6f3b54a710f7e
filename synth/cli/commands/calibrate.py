"""`synth calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from synth.cli import options, targets


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A CSV file of sweeps and screw positions.")],
    target: Annotated[
        Path, typer.Option("--target", metavar="MATRIX", help="A design, or a golden unit's matrix.")
    ],
    topology: targets.Strays = None,
    limit: targets.Limit = 0.02,
    ports: options.Ports = None,
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Learn from past sweeps how each screw moves the matrix.

    The log's header is file,d01:1,L12:1-2,…: each screw's name, and the resonator or coupling that it
    mainly moves.

    \b
    Example:
      synth calibrate log/screws.csv --target target.json
    """
    from synth.cli.delivery import deliver
    from synth.cli.terminal import progress
    from synth.files.screw_log import calibrate
    from synth.views.screws import outcome

    matrix = targets.read_target(target, f0, bw)
    with progress("Reading the sweeps") as report:
        screws = calibrate(
            log, matrix, topology=topology, ports=options.port_list(ports), limit=limit, progress=report
        )
    deliver(outcome(screws), out, as_json, inputs=[log, target])

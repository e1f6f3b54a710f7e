"""`synth calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from synth.cli import options, targets


def command(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A CSV or .xlsx table of sweep files and screw positions.")
    ],
    target: Annotated[
        Path,
        typer.Option(
            "--target", metavar="MATRIX", help="The coupling matrix of the design, or of a golden unit."
        ),
    ],
    topology: targets.Strays = None,
    limit: targets.Limit = 0.02,
    ports: options.Ports = None,
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Find each tuning screw's sensitivity from a log of sweeps.

    The log has one row for each sweep. Its header is file,R1:1,K12:1-2 and so on: each screw's name, then the
    resonator or coupling that it mainly tunes. Give the resulting screws.json to tune or watch, as --screws.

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

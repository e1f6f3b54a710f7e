"""`synth watch`."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from synth.cli import masks, options, targets
from synth.data.errors import refusal

if TYPE_CHECKING:
    from synth.views.live import Watch

_TICK_SECONDS = 0.5  # How soon a problem is printed, and Ctrl-C is noticed on Windows.


def command(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="The file or folder that the analyser saves to.")
    ],
    target: targets.Targets,
    return_loss: masks.ReturnLoss = None,
    passes: masks.Pass = None,
    stops: masks.Stop = None,
    screws: targets.ScrewFiles = None,
    topology: targets.ChannelStrays = None,
    http_port: Annotated[
        int, typer.Option("--http-port", help="The page's port on 127.0.0.1; 0 takes any that is free.")
    ] = 0,
    sweeps: Annotated[
        int | None, typer.Option("--sweeps", min=1, help="Stop after so many good sweeps, and not on Ctrl-C.")
    ] = None,
    junction: targets.Junction = None,
    tolerance: targets.Tolerance = 1.0,
    limit: targets.Limit = 0.02,
    ports: options.Ports = None,
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Follow the analyser's sweeps on a live page.

    It prints the page's address. Ctrl-C ends it, and writes the last sweep's report and the history.

    \b
    Example:
      synth watch sweeps/ --target target.json --screws screws.json
    """
    from synth.cli.delivery import deliver
    from synth.data.reading import read
    from synth.views.live import watch
    from synth.views.live.session import outcome

    _check_writable(out)
    with (
        watch(
            path,
            [targets.read_target(file, f0, bw) for file in target],
            screws=targets.read_calibrations(screws),
            topology=topology or None,
            ports=options.port_list(ports),
            junction=read(junction) if junction else None,
            return_loss=return_loss,
            pass_bands=masks.bands(passes),
            stop_bands=masks.bands(stops),
            tolerance=tolerance,
            limit=limit,
            http_port=http_port,
        ) as session,
        suppress(KeyboardInterrupt),
    ):
        print(f"Open {session.url} in a browser. Ctrl-C stops.", file=sys.stderr, flush=True)
        _narrate(session, sweeps or sys.maxsize)
    deliver(outcome(session._state), out, as_json, inputs=[path, junction, *target, *(screws or ())])


def _check_writable(out: Path) -> None:
    """Refuse at once a folder that would lose the history at the end of a session."""
    nearest = next(place for place in (out, *out.parents) if os.path.lexists(place))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise refusal("cannot-write", "cannot write here", "Choose another folder with -o.", path=out)


def _narrate(session: "Watch", sweeps: int) -> None:
    """Print each sweep, and each problem that lasts, on standard error."""
    from exporters.text import one_line

    done, told = 0, ""
    while done < sweeps and not session._stop.is_set():
        if session.wait(done + 1, timeout=_TICK_SECONDS):
            reading = session._state.recent[-1]
            done, told = reading.number, ""
            line = f"{reading.number}. {reading.file}: {reading.return_loss:.1f} dB. {reading.advice}."
            print(one_line(line), file=sys.stderr, flush=True)
        elif session.problem not in ("", told):
            told = session.problem
            print(one_line(f"Stale: {told}"), file=sys.stderr, flush=True)

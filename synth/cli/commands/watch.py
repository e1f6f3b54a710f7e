"""`synth watch`."""

from pathlib import Path
from typing import Annotated

import typer

from synth.cli import following, masks, options, targets


def command(
    path: Annotated[
        str,
        typer.Argument(
            metavar="PATH", help="The analyser's VISA resource name, or the file or folder that it saves to."
        ),
    ],
    target: targets.Targets,
    return_loss: masks.ReturnLoss = None,
    passes: masks.Pass = None,
    stops: masks.Stop = None,
    screws: targets.ScrewFiles = None,
    topology: targets.ChannelStrays = None,
    http_port: following.HttpPort = 0,
    http_address: following.HttpAddress = None,
    sweeps: following.Sweeps = None,
    junction: targets.Junction = None,
    tolerance: targets.Tolerance = 1.0,
    limit: targets.Limit = 0.02,
    ports: options.Ports = None,
    channel: Annotated[
        int, typer.Option("--channel", min=1, metavar="N", help="The analyser's measurement channel.")
    ] = 1,
    timeout: Annotated[
        float,
        typer.Option("--timeout", metavar="SECONDS", help="How long to wait for the analyser to reply."),
    ] = 10.0,
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Tune live: follow a network analyser's sweeps, and show the next step on a web page.

    It prints the page's address, and writes the history as it goes. Ctrl-C ends it, restores the analyser's
    settings, and writes the report on the last sweep.

    \b
    Example:
      synth watch TCPIP::192.0.2.7::5025::SOCKET --target target.json
      synth watch sweeps/ --target target.json --screws screws.json
    """
    from synth.data.reading import read
    from synth.views.live import watch

    following.check_writable(out)
    session = watch(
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
        http_address=http_address,
        out=out,
        channel=channel,
        timeout=timeout,
    )
    inputs = [None if session._live else Path(path), junction, *target, *(screws or ())]
    # The logged sweeps hold only the ports that were chosen.
    same = {"target": str(target[0]), "topology": topology or None, "f0": f0, "bw": bw, "ports": None}
    following.follow(session, sweeps, out, as_json, inputs, **same)

"""`synth capture`."""

from typing import Annotated

import typer

from synth.cli import options


def command(
    resource: Annotated[str, typer.Argument(metavar="RESOURCE", help="The analyser's VISA resource name.")],
    channel: Annotated[
        int, typer.Option("--channel", metavar="N", help="The analyser's measurement channel.")
    ] = 1,
    ports: Annotated[
        str | None,
        typer.Option("--ports", metavar="PORTS", help="The analyser's ports, such as 3,4. By default 1,2."),
    ] = None,
    timeout: Annotated[
        float,
        typer.Option(
            "--timeout",
            metavar="SECONDS",
            help="How long to wait for a reply, in addition to the sweep time.",
        ),
    ] = 10.0,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Save one sweep from a network analyser (VNA) as a Touchstone file.

    The files are numbered, capture-001.s2p and so on, and none is replaced. The analyser's settings are
    restored afterwards. It reads Keysight PNA and ENA, Copper Mountain, Siglent SNA, R&S ZNB and ZVA,
    LibreVNA and NanoVNA-H; each has been tried only against a simulation.

    \b
    Example:
      synth capture TCPIP::192.0.2.7::5025::SOCKET -o sweeps
      synth capture ASRL/dev/ttyACM0::INSTR -o sweeps
    """
    from synth.cli.delivery import deliver
    from synth.cli.signals import ending_as_interrupt
    from synth.instruments import connect
    from synth.views.capture import new_file, outcome

    with ending_as_interrupt():
        with connect(resource, channel=channel, ports=options.port_list(ports), timeout=timeout) as analyser:
            sweep = analyser.sweep()
        with new_file(out, sweep.ports) as path:
            deliver(outcome(analyser, sweep, path), out, as_json)

"""`synth extract`."""

from typing import Annotated

import typer

from synth.cli import options


def command(
    file: options.SweepFile,
    order: Annotated[int | None, options.ORDER] = None,
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    topology: Annotated[str | None, options.TOPOLOGY] = None,
    ports: options.Ports = None,
    form: options.Form = "auto",
    port_delays: Annotated[
        bool, typer.Option("--port-delays", help="Put the fitted port delays in the netlist.")
    ] = False,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Find a band-pass filter's coupling matrix and circuit.

    \b
    Example:
      synth extract filter.s2p --order 6 --f0 1.95GHz --bw 60MHz --topology inline+2-5
    """
    from synth.cli.delivery import deliver
    from synth.coupling.extraction import extract
    from synth.data.reading import read
    from synth.views.extraction import outcome

    fit = extract(read(file, ports=options.port_list(ports)), order=order, f0=f0, bw=bw, topology=topology)
    deliver(outcome(fit, form=form, port_delays=port_delays), out, as_json, inputs=[file])

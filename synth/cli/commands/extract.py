"""`synth extract`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from synth.cli import options
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions


@options.netlist_flags
def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Sweeps: Touchstone, CITI or CSV.")],
    order: Annotated[int | None, options.ORDER] = None,
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    topology: Annotated[str | None, options.TOPOLOGY] = None,
    dispersion: Annotated[
        bool, typer.Option("--dispersion", help="Fit a linear slope on each coupling.")
    ] = False,
    near: Annotated[
        Path | None,
        typer.Option(
            "--near", metavar="MATRIX", help="Of several solutions, take the nearest to this design."
        ),
    ] = None,
    limit: Annotated[
        float, typer.Option("--limit", help="The largest rms error, beyond the noise, that passes.")
    ] = 0.02,
    ports: options.Ports = None,
    form: options.Form = "auto",
    port_delays: Annotated[
        bool, typer.Option("--port-delays", help="Put the fitted port extensions in the netlist.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", min=1, max=61, help="Files worked on at once; by default one a core."),
    ] = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Find the coupling matrix and circuit of a band-pass, dual-band or notch filter.

    What you do not give is found from the data. S11 alone will do, with --order.
    Several files each get a folder, and one summary.

    \b
    Example:
      synth extract filter.s2p
      synth extract filter.s2p --order 6 --f0 1.95GHz --bw 60MHz --topology inline+2-5
      synth extract batch/*.s2p --near design.json
    """
    from synth.cli.batch import Job
    from synth.cli.delivery import deliver
    from synth.cli.targets import read_target
    from synth.cli.terminal import progress
    from synth.data.stored import stored_format
    from synth.extraction.request import Request
    from synth.views import batch

    design = None
    if near is not None:
        design = read_target(near, None, None) if stored_format(near) else read_target(near, f0, bw)
    given: dict[str, Any] = {"order": order, "f0": f0, "bw": bw, "topology": topology}
    given |= {"dispersion": dispersion, "near": design, "limit": limit}
    Request.of(**given)
    job = Job(
        given | {"ports": options.port_list(ports)},
        form,
        port_delays,
        [*files, *filter(None, [near])],
        netlist,
    )
    with progress("Extracting") as report:
        if len(files) == 1:
            outcome = job.outcome(files[0], progress=report)
        else:
            outcome = batch.outcome(job.save_all(files, out, jobs, report))
    deliver(outcome, out, as_json, inputs=job.inputs)

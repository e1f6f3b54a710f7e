"""`synth extract`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from synth.cli import options
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions


@options.netlist_flags
def command(
    files: options.SweepFiles,
    order: Annotated[int | None, options.ORDER] = None,
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    topology: Annotated[str | None, options.TOPOLOGY] = None,
    dispersion: Annotated[
        bool, typer.Option("--dispersion", help="Let each coupling vary linearly with frequency.")
    ] = False,
    near: Annotated[
        Path | None,
        typer.Option(
            "--near",
            metavar="MATRIX",
            help="A design's matrix. It gives the order, band and topology, and the solution nearest to "
            "it is taken.",
        ),
    ] = None,
    limit: Annotated[
        float,
        typer.Option(
            "--limit",
            metavar="RMS",
            help="The largest rms error in S that passes, relative to each S-parameter's peak and not "
            "counting the noise.",
        ),
    ] = 0.02,
    ports: options.Ports = None,
    sweep: options.Choice = None,
    form: options.Form = "auto",
    port_delays: Annotated[
        bool, typer.Option("--port-delays", help="Put the fitted port extensions in the netlist.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option(
            "--jobs",
            min=1,
            max=61,
            metavar="N",
            help="How many sweeps to work on at once. By default, one for each core.",
        ),
    ] = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Extract a filter's coupling matrix and SPICE circuit from its S-parameters.

    The filter may be band-pass, dual-band or band-stop. The order, centre frequency, bandwidth and topology
    are found from the data unless you give them. S11 and S21 are enough, and so is S11 alone with --order.

    Files that hold different traces of one sweep are joined. Several sweeps each get a folder, and one
    summary.

    \b
    Example:
      synth extract filter.s2p
      synth extract filter.s2p --order 6 --f0 1.95GHz --bw 60MHz --topology inline+2-5
      synth extract S11.csv S21.csv
      synth extract batch/*.s2p --near design.json
    """
    from synth.cli.batch import Job
    from synth.cli.delivery import deliver
    from synth.cli.targets import read_target
    from synth.cli.terminal import progress
    from synth.data.reading import by_sweep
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
        given | {"ports": options.port_list(ports), "sweep": sweep},
        form,
        port_delays,
        [*files, *filter(None, [near])],
        netlist,
    )
    with progress("Extracting") as report:
        sweeps = by_sweep(files, sweep)
        entries = job.save_all(sweeps, out, jobs, report) if len(sweeps) > 1 else []
        outcome = batch.outcome(entries) if entries else job.outcome(sweeps[0], progress=report)
    deliver(outcome, out, as_json, inputs=job.inputs, folders=[x.folder.name for x in entries if x.folder])

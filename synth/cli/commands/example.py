"""`synth example`."""

from typing import Annotated

import typer

from synth.cli import following, options
from synth.data.errors import refusal
from synth.data.findings import Call


def command(
    seed: options.Seed = 0,
    live: Annotated[
        bool, typer.Option("--live", help="Tune a simulated filter on the live page, with no hardware.")
    ] = False,
    http_port: following.HttpPort = 0,
    http_address: following.HttpAddress = None,
    sweeps: following.Sweeps = None,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Write simulated measurements to try the other commands on.

    example.s2p is a detuned band-pass filter with loss, cable delay and noise, and target.json is its design.
    The folder log holds sweeps and a screw log for calibrate. diplexer.s3p is a diplexer.

    With --live it starts a simulated network analyser instead, and prints the address of a page on which you
    can turn the filter's screws. Ctrl-C ends it.

    \b
    Example:
      synth example -o demo
      synth example --live
    """
    if not live:
        from synth.cli.delivery import deliver
        from synth.views.example import outcome

        if http_port or http_address or sweeps:
            raise refusal(
                "page-without-live", "only the live example has a page", "Add {cure}.", Call(live=True)
            )
        return deliver(outcome(seed, out / "example.s2p"), out, as_json)

    from synth.coupling.example import example_design
    from synth.files.writing import write_files
    from synth.views.export import export
    from synth.views.live.simulation import simulated_bench

    with simulated_bench(seed, out, (http_address, http_port)) as bench:
        [target] = write_files(out, {"target.json": export(example_design(), "json")})
        return following.follow(bench.session, sweeps, out, as_json, [target], target=str(target))

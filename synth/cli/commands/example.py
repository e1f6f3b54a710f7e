"""`synth example`."""

import shlex

from synth.cli import options


def command(
    seed: options.Seed = 0, out: options.Out = options.DEFAULT_OUT, as_json: options.Json = False
) -> None:
    """Write a realistic measurement to try the other commands on.

    example.s2p is a detuned filter with loss, port delay and noise; target.json is its design.

    \b
    Example:
      synth example -o demo
    """
    from synth.cli.delivery import deliver
    from synth.coupling.example import TOPOLOGY, example, example_design
    from synth.views import matrix
    from synth.views.export import export
    from synth.views.outcome import Outcome

    target = example_design()
    band = f"--f0 {target.f0 / 1e9:g}GHz --bw {target.bw / 1e6:g}MHz"
    flags = f"--order {target.order} {band} --topology {TOPOLOGY}"
    outcome = Outcome(
        f"A simulated measurement of a filter of {matrix.heading(target)}",
        {"order": target.order, "f0_hz": target.f0, "bw_hz": target.bw, "topology": TOPOLOGY},
        notes=[f"Try: synth extract {shlex.quote(str(out / 'example.s2p'))} {flags}"],
        files={
            "example.s2p": export(example(seed=seed), "touchstone"),
            "target.json": export(target, "json"),
        },
        report=None,
    )
    deliver(outcome, out, as_json)

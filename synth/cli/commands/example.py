"""`synth example`."""

from synth.cli import options


def command(
    seed: options.Seed = 0, out: options.Out = options.DEFAULT_OUT, as_json: options.Json = False
) -> None:
    """Write realistic, simulated measurements to try the other commands on.

    example.s2p is a detuned filter with loss, port delay and noise, and target.json is its design.
    The folder log holds its screw log. diplexer.s3p is a diplexer.

    \b
    Example:
      synth example -o demo
    """
    from synth.cli.delivery import deliver
    from synth.views.example import outcome

    deliver(outcome(seed, out / "example.s2p"), out, as_json)

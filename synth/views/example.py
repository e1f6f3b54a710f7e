"""The sample files of `synth example`."""

from pathlib import Path

from synth.coupling.example import TOPOLOGY, example, example_design
from synth.data.findings import Call, Finding
from synth.multiplexer.example import example_diplexer, example_junction, example_targets
from synth.views import matrix
from synth.views.export import export
from synth.views.outcome import Outcome
from synth.views.screws import example_log_files
from synth.views.sweep import touchstone


def outcome(seed: int, sweep_path: Path) -> Outcome:
    """The files, and the command to try next on the sweep at `sweep_path`."""
    target = example_design()
    files = {
        "example.s2p": touchstone(example(seed=seed)),
        "target.json": export(target, "json"),
        "diplexer.s3p": touchstone(example_diplexer(seed=seed)),
        "junction.s3p": touchstone(example_junction()),
        **{f"channel{port}.json": export(x, "json") for port, x in enumerate(example_targets(), 2)},
        **example_log_files(seed),
    }
    return Outcome(
        f"A simulated measurement of a filter of {matrix.heading(target)}",
        {"order": target.order, "f0_hz": target.f0, "bw_hz": target.bw, "topology": TOPOLOGY},
        notes=[
            Finding("example-written", "example.s2p is ready to extract.", "", Call("extract").on(sweep_path))
        ],
        files=files,
        report=None,
    )

"""The flags that the tuning commands share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from synth.data.errors import InputError, refusal
from synth.data.findings import Call

if TYPE_CHECKING:
    from synth.coupling.matrix import CouplingMatrix
    from synth.data.sweep import Sweep
    from synth.tuning.screws import Screws


Targets = Annotated[
    list[Path],
    typer.Option(
        "--target",
        metavar="MATRIX",
        help="The coupling matrix to tune to: a design, or that of a golden unit. For a multiplexer, "
        "repeat it for each channel.",
    ),
]
ScrewFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--screws",
        metavar="JSON",
        help="The screws.json from synth calibrate, to get each step as a screw movement. Repeat it for "
        "each channel.",
    ),
]
_STRAYS = (
    "Strong stray couplings that the filter is known to have, or weak ones of the target to keep, as 2-4,1-6."
)
Strays = Annotated[str | None, typer.Option("--topology", metavar="COUPLINGS", help=_STRAYS)]
ChannelStrays = Annotated[
    list[str] | None,
    typer.Option(
        "--topology", metavar="COUPLINGS", help=f"{_STRAYS} For all channels, or repeat it for each."
    ),
]
Junction = Annotated[
    Path | None,
    typer.Option(
        "--junction", metavar="FILE", help="The S-parameters of a multiplexer's junction alone, if known."
    ),
]
Tolerance = Annotated[
    float,
    typer.Option(
        "--tolerance",
        metavar="DB",
        help="With no specification: how far the return loss of a tuned filter may fall short of the "
        "target's.",
    ),
]
Limit = Annotated[
    float,
    typer.Option(
        "--limit", metavar="RMS", help="The largest rms error in S between the fitted matrix and a sweep."
    ),
]


def read_target(path: Path, f0: float | None, bw: float | None) -> "CouplingMatrix":
    """A target's matrix. A sweep in its place gets a hint of its own."""
    from synth.files.matrices import read_matrix

    if re.fullmatch(r"\.s\d+p", path.suffix, re.IGNORECASE):
        advice = (
            "Run {function.extract} on the golden unit, with its {arg.topology}, and give the matrix.json."
        )
        cure = Call("extract").on(path)
        raise refusal("target-is-sweep", "the target is a sweep, not a matrix", advice, cure, path=path)
    return read_matrix(path, f0=f0, bw=bw)


def read_measured(
    files: list[Path], ports: list[int] | None, choice: str | None, f0: float | None, bw: float | None
) -> "Sweep | CouplingMatrix":
    """What `tune` is to judge: a matrix, or a sweep with any marks that `deembed` has left in it."""
    from synth.data.reading import read
    from synth.data.sweep import assumed_entries
    from synth.files.matrices import is_bare_matrix, read_matrix

    path = files[0]
    if len(files) == 1 and path.suffix.lower() == ".json":
        return read_matrix(path)
    try:
        sweep = read(files, ports=ports, sweep=choice)
    except InputError:
        if len(files) > 1 or not is_bare_matrix(path):
            raise
        return read_matrix(path, f0=f0, bw=bw)
    if assumed_entries(sweep) and ports not in (None, [1, 2]):
        cause, advice = "a channel's ports cannot be exchanged", "Leave out {arg.ports}."
        raise refusal("channel-ports-exchanged", cause, advice, Call(ports=None), path=path)
    return sweep


def read_calibrations(paths: list[Path] | None) -> "list[Screws] | None":
    """The value of --screws, for `tune`."""
    from synth.files.screws import read_screws

    return [read_screws(path) for path in paths] if paths else None

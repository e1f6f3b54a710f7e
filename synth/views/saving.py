"""`save`: the end of a command, for Python."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from synth.data.check import Check
from synth.data.findings import as_findings
from synth.data.netlist_options import NetlistOptions
from synth.data.result import CheckedResult, Result
from synth.data.sweep import Sweep
from synth.views.netlists import with_netlists
from synth.views.outcome import Outcome
from synth.views.registry import view_of
from synth.views.sweep import touchstone
from synth.views.view import View


@dataclass(frozen=True)
class Report:
    """What `save` verified and wrote.

    Attributes
    ----------
    passed : bool
        Whether every check holds. A command would exit with 1 if not.
    verdict : str
        That all is well, or what failed and what is likely wrong.
    checks : tuple
        The result's own checks, then those of its circuit.
    notes : tuple of str
        The sentences that a command would print.
    engine : str or None
        The SPICE that simulated the netlist, if there is one.
    files : tuple of pathlib.Path
        The files that were written.

    Examples
    --------
    >>> import synth, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = synth.save(synth.design(order=3, return_loss=20, f0=1e9, bw=1e7), folder)
    >>> report.verdict.startswith("All checks passed")
    True
    """

    passed: bool
    verdict: str
    checks: tuple[Check, ...] = field(repr=False)
    notes: tuple[str, ...]
    engine: str | None
    files: tuple[Path, ...]


def save(result: Result, folder: str | PathLike[str], **options: Any) -> Report:
    """Do with a result what its command does: verify its circuit in SPICE, and write its files and report.

    A result that fails a check is saved too, with the failure marked in the report and in the netlist. The
    files are written all or not at all, and never over a sweep that the result came from. What is left of
    an earlier result of the same kind is moved into the folder `earlier`.

    Parameters
    ----------
    result : Result
        Any result.
    folder : path-like
        Where the files go. It is made if need be.
    **options
        The command's flags that bear on the output alone: `form` for the circuit of a coupling matrix,
        `port_delays` for that of an extraction, and `bits` for a lattice. Any result with a circuit takes
        the subcircuit's `name`; `reference_pin`, for a last pin in the place of node 0; and `format`, which
        is "ltspice", "xyce" or a list of both, for that simulator's test bench as well.

    Returns
    -------
    Report
        Whether all checks passed, the checks and notes, and the files.

    Raises
    ------
    InputError
        If the folder cannot be written.
    SimulationError
        If no SPICE engine can simulate the circuit.

    Examples
    --------
    >>> import synth, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = synth.save(synth.extract(synth.example()), folder)
    >>> report.passed, {"matrix.json", "filter.cir", "report.html"} <= {file.name for file in report.files}
    (True, True)
    """
    view, (netlist, own) = view_of(result), NetlistOptions.split(options)
    outcome = view.outcome(result, **own) if view.outcome else _plain_outcome(view, result, **own)
    outcome = with_netlists(outcome, netlist)
    outcome, files = outcome.write(Path(folder), type(result).__name__, inputs=_sweep_files(result))
    checks, notes = tuple(outcome.checks), tuple(outcome.notes)
    return Report(outcome.passed, outcome.verdict, checks, notes, outcome.engine, tuple(files))


def _plain_outcome(view: View[Any], result: Result) -> Outcome:
    """The report and the response of a result that no command ends in."""
    response = view.sweep(result) if view.sweep else None
    return Outcome(
        type(result).__name__,
        checks=result.checks if isinstance(result, CheckedResult) else (),
        notes=as_findings(vars(result).get("notes", ())),
        tables=view.tables(result),
        plots=view.plots(result),
        files={} if response is None else {f"model.s{response.ports}p": touchstone(response)},
    )


def _sweep_files(part: object) -> Iterator[Path]:
    """The file of each sweep that a result holds, or that the results inside it hold."""
    if isinstance(part, Sweep):
        yield from [Path(part.source)] if part.source else []
    elif isinstance(part, Result | Mapping | tuple):
        inside = vars(part) if isinstance(part, Result) else part
        for each in inside.values() if isinstance(inside, Mapping) else inside:
            yield from _sweep_files(each)

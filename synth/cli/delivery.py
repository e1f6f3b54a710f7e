"""The end of every command: write the files, print the result, and set the exit status."""

import os
import sys
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import typer

from exporters.text import json_text, one_line
from synth.cli.advice import command_line
from synth.data.check import checks_data
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions
from synth.files.notes import collected
from synth.views.netlists import with_netlists
from synth.views.outcome import Outcome


def deliver(
    outcome: Outcome,
    out: Path,
    as_json: bool,
    *,
    netlist: NetlistOptions = USUAL_NETLIST,
    inputs: Iterable[Path | None] = (),
    written: Iterable[Path] = (),
    folders: Collection[str] = (),
) -> None:
    """Save and show an outcome, and exit with 1 if one of its checks failed. Some files may be `written`."""
    outcome = replace(outcome, notes=(*collected(), *outcome.notes))
    line, outcome = command_line.get(), with_netlists(outcome, netlist)
    outcome, own = outcome.write(out, line.arguments[0], inputs=filter(None, inputs), folders=folders)
    written = [*own, *written]
    if as_json:
        common = {
            "passed": outcome.passed,
            "verdict": outcome.verdict,
            "checks": checks_data(outcome.checks),
            "engine": outcome.engine,
            "notes": list(outcome.notes),
            **line.findings_data(outcome.findings),
            "files": list(map(str, written)),
        }
        print(json_text({**outcome.summary, **common}))
    else:
        from synth.cli.terminal import show

        show(outcome, written, line.next_line(outcome.findings))
    if not outcome.passed:
        if as_json or not _one_destination():  # Whoever is not reading the output should still hear of it.
            print(one_line(outcome.verdict), file=sys.stderr)
        raise typer.Exit(1)


def _one_destination() -> bool:
    """Whether standard output and standard error go to the same terminal, pipe or file."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False

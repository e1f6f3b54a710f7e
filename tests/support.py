"""Helpers shared by the tests."""

import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("SYNTH_DATA", ROOT.parent / "shared" / "data"))


def _needs(program):
    """Skip a test without a program. Under `.ci/run`, which installs it, the test fails instead."""
    absent = not (shutil.which(program) or os.environ.get("SYNTH_CI"))
    return pytest.mark.skipif(absent, reason=f"the {program} program is not on PATH")


needs_ngspice, needs_gnucap = _needs("ngspice"), _needs("gnucap")


class Done(NamedTuple):
    """What a command left: its exit status, standard output and standard error."""

    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def real_data(name):
    """The path of a real filter's file; the test is skipped where that data is absent."""
    path = DATA / name
    if not path.exists():
        pytest.skip(f"{name} is absent: set SYNTH_DATA to the folder of real filters")
    return path


def workbook(name="a.xlsx", **sheets):
    """Save sheets of rows as a workbook, and give its name."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return name


def follow_advice(cli, *command, most=4):
    """Run a command, and then the first of its `next`, until one passes or gives no advice.

    Gives each command with its `Done`. Advice that goes in a circle, or past `most` commands, fails.
    """
    trail, command = [], list(map(str, command))
    while True:
        assert command not in [earlier for earlier, _ in trail], f"the advice leads back to {command}"
        assert len(trail) < most, f"the advice has not ended after {[earlier for earlier, _ in trail]}"
        trail.append((command, done := cli(*command, "--json")))
        if done.status == 0 or not done.json["next"]:
            return trail
        command = done.json["next"][0]

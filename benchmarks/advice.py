"""Run `extract` on every public sweep, follow the first command that it advises, and report how that ends.

python benchmarks/advice.py
"""

from support import print_table, real_data  # isort: skip

import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path

import synth
from synth.cli.main import run

MOST_COMMANDS = 4


def answer(command: list[str], out: str) -> tuple[int, dict]:
    """A command's exit status and its JSON."""
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.redirect_stderr(io.StringIO()):
        try:
            run([*command, "-o", out, "--json"])
        except SystemExit as stop:
            status = stop.code
    return status, json.loads(text.getvalue())


def follow(path: Path) -> list:
    """The commands that the advice leads through, and how the last one ends."""
    command, trail = ["extract", str(path)], []
    with tempfile.TemporaryDirectory() as out:
        while command not in trail and len(trail) < MOST_COMMANDS:
            trail.append(command)
            status, result = answer(command, out)
            if status == 0 or not result["next"]:
                break
            command = result["next"][0]
    ending = "a result" if status == 0 else "more advice" if result["next"] else "a stated cause"
    return [path.name, ", ".join(each[0] for each in trail), ending]


def is_sweep(path: Path) -> bool:
    """Whether the file can be read as a sweep."""
    with contextlib.suppress(synth.InputError):
        return bool(synth.read(path))
    return False


if __name__ == "__main__":
    folder = real_data("bandpass")
    files = sorted(folder.parent.rglob("*.*")) if folder else []
    rows = [follow(path) for path in files if is_sweep(path)]
    print_table(["File", "Commands", "Ends in"], rows)
    sys.exit(any(row[-1] == "more advice" for row in rows))

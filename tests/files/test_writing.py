"""Outputs are written whole or not at all, and never over an input."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from synth import InputError
from synth.files.writing import write_files


@pytest.mark.parametrize(
    "fault, raised",
    [(OSError(errno.ENOSPC, "No space left"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_fault_leaves_the_earlier_outputs(monkeypatch, fault, raised):
    write_files(Path("out"), {"a": "old", "b": "old"})
    write = Path.write_text

    def failing(path, text, **options):
        write(path, text[:1], **options)
        if text == "second":
            raise fault

    monkeypatch.setattr(Path, "write_text", failing)
    with pytest.raises(raised):
        write_files(Path("out"), {"a": "first", "b": "second"})
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {"a": "old", "b": "old"}


def test_an_input_is_never_replaced():
    Path("a").write_text("mine")
    with pytest.raises(InputError, match="replace this input"):
        write_files(Path.cwd(), {"b": "new", "a": "new"}, inputs=[Path("a")])
    assert Path("a").read_text() == "mine" and not Path("b").exists()


def test_an_earlier_runs_extra_files_go():
    write_files(Path(), {"s/1.json": "", "s/2.json": "", "s/notes.txt": ""})
    write_files(Path(), {"s/1.json": ""}, replaces=["s/*.json"])
    assert sorted(path.name for path in Path("s").iterdir()) == ["1.json", "notes.txt"]


@pytest.mark.parametrize("held", ["a.cir", "table.csv", "z.html", "s/2.json"])
@pytest.mark.parametrize("readable", [True, False])
def test_an_output_that_is_open_in_excel_is_named_and_nothing_changes(monkeypatch, held, readable):
    earlier = dict.fromkeys(["a.cir", "table.csv", "z.html", "s/1.json", "s/2.json"], "old")
    write_files(Path("out"), earlier)

    def as_on_windows(module, name):
        function = getattr(module, name)

        def guarded(*paths, **options):
            if Path("out", held) in map(Path, paths):
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return function(*paths, **options)

        monkeypatch.setattr(module, name, guarded)

    for module, name in [(os, "replace"), (os, "unlink"), *([] if readable else [(shutil, "copy2")])]:
        as_on_windows(module, name)
    files = dict.fromkeys(["added.txt", "a.cir", "table.csv", "z.html"], "new")
    with pytest.raises(InputError, match=f"{held}: this output is open in another program"):
        write_files(Path("out"), files, replaces=["s/*.json"])
    left = {x.relative_to("out").as_posix(): x.read_text() for x in Path("out").rglob("*") if x.is_file()}
    assert left == earlier

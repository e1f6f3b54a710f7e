"""Outputs are written whole or not at all, and never over an input."""

import errno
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

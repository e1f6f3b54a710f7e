"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
from itertools import pairwise

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Each block of commands or of Python, and the `output` block, if one comes next."""
    blocks = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"))
    return [
        (language, code, shown if after == "output" else "")
        for (language, code), (after, shown) in pairwise([*blocks, ("", "")])
        if language in ("sh", "python")
    ]


def words(text):
    """A text without its layout and its numbers, whose last digits differ between machines."""
    text = re.sub(r"[-+−]?\d+(\.\d+)?(e[-+]?\d+)?", " # ", text.replace("─", " "))
    return " ".join(text.split())


def run_commands(code, cli):
    printed = []
    for line in re.split(r"\n|&&", code.replace("\\\n", " ")):
        program, *arguments = shlex.split(line, comments=True) or [""]
        if program.endswith("synth") and not re.search(r"[*|>]", line):
            done = cli(*arguments)
            stated = re.search(r"# .*exits with (\d)", line)
            assert done.status == int(stated[1] if stated else 0), f"{line}\n{done.out}\n{done.err}"
            printed += [done.out, done.err]
        elif program and ".venv" not in line:  # Installing is what CI itself does.
            subprocess.run(line, shell=True, check=True, timeout=120)
    return "\n".join(printed)


@pytest.mark.parametrize("manual", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(manual, cli, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "110")
    names = {}
    for language, code, shown in examples(manual):
        if language == "python":
            capsys.readouterr()
            exec(compile(code, manual.name, "exec"), names)
            printed = capsys.readouterr().out
        else:
            printed = run_commands(code, cli)
        for piece in re.split(r"\n|…", shown):
            assert words(piece) in words(printed), f"{piece!r} is not in:\n{printed}"


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("manual", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(manual):
    for name, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([^)]+))?\)", manual.read_text("utf-8")):
        target = manual.parent / name if name else manual
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"

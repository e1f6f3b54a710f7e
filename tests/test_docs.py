"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("manual", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(manual, cli):
    names = {}
    for language, code in examples(manual):
        if language == "python":
            exec(compile(code, manual.name, "exec"), names)
            continue
        for line in re.split(r"\n|&&", code.replace("\\\n", " ")):
            program, *arguments = shlex.split(line, comments=True) or [""]
            if program.endswith("synth") and not re.search(r"[*|>]", line):
                done = cli(*arguments)
                assert done.status == 0, f"{line}\n{done.out}\n{done.err}"
            elif program and ".venv" not in line:  # Installing is what CI itself does.
                subprocess.run(line, shell=True, check=True, timeout=120)


@pytest.mark.parametrize("manual", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(manual):
    links = re.findall(r"\]\((?!http)([^)#]+\.\w+)", manual.read_text(encoding="utf-8"))
    assert not [link for link in links if not (manual.parent / link).exists()]

"""One interface: what every command and every result offers, and what has been released."""

import dataclasses
import inspect
import pickle
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from interface import COMMANDS, RELEASED, promises
from support import ROOT

import synth
from synth.multiplexer.example import example_diplexer, example_targets

MASK = {"pass_bands": [(0, 1e8, 0.5)], "stop_bands": [(3e8, np.inf, 20)]}


@cache
def matrix():
    return synth.design(order=3, return_loss=20, f0=1e9, bw=2e7)


def refinement():
    Path("design.cir").write_text(synth.export(ladder := synth.ladder(**MASK), "spice"))
    return synth.refine("design.cir", ladder.to_network())


RESULTS = {
    "Sweep": synth.example,
    "Design": matrix,
    "Extraction": lambda: synth.extract(matrix().to_network()),
    "TopologySolutions": lambda: synth.solve_topology(matrix(), "arrow"),
    "RationalModel": lambda: synth.fit(synth.ladder(**MASK).to_network()),
    "Completion": lambda: synth.complete(synth.ladder(**MASK).to_network()),
    "Cascade": lambda: synth.cascade(matrix()),
    "LineCascade": lambda: synth.richards(matrix()),
    "Lattice": lambda: synth.lattice(matrix()),
    "Saw": lambda: synth.saw([0.3, -0.2, 0.4, 0.1], [0.5, 0.3, -0.4, 0.2], cells=(2, 0, 2), f0=2e8),
    "Ladder": lambda: synth.ladder(**MASK),
    "Deembedding": lambda: synth.deembed(example_diplexer().to_network(), target=example_targets()),
    "Refinement": refinement,
    "Tuning": lambda: synth.tune(matrix().to_network(), matrix()),
    "Yield": lambda: synth.estimate_yield(matrix(), trials=20),
    "Screws": lambda: synth.read_screws(ROOT / "tests/samples/screws-v1.json"),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_shows_plots_converts_and_travels(kind):
    result = RESULTS[kind]()
    assert isinstance(result, getattr(synth, kind))
    assert "<table" in result._repr_html_() and result.plot().data
    assert pickle.loads(pickle.dumps(result))._repr_html_() == result._repr_html_()
    if kind == "Screws":
        with pytest.raises(synth.InputError, match="no response"):
            result.to_network()
    else:
        assert np.isfinite(result.to_network().s).all()


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_is_saved_with_its_report(kind):
    report = synth.save(RESULTS[kind](), "out")
    assert report.passed and Path("out/report.html") in report.files
    assert (report.engine is None) == (Path("out/filter.cir") not in report.files)


@pytest.mark.parametrize("kind", ["matrix", "model", "lattice", "screws"])
def test_what_is_saved_reads_back(kind):
    read = getattr(synth, f"read_{kind}")
    result = read(ROOT / f"tests/samples/{kind}-v1.json")
    Path("saved.json").write_text(synth.export(result, "json"))
    assert synth.export(read("saved.json"), "json") == synth.export(result, "json")


def test_only_results_are_exported():
    with pytest.raises(synth.InputError, match="list is not a result"):
        synth.export([], "json")


def test_all_that_was_released_is_still_there():
    assert set(RELEASED.read_text().splitlines()) - set(promises()) == set()


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_an_example_and_the_common_flags(cli, name):
    done = cli(name, "--help")
    assert done.status == 0 and f"synth {name} " in done.out.partition("Example")[2]
    assert "-o, --out" in done.out and "--json" in done.out


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "synth", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "scipy", "networkx", "jinja2", "skrf", "plotly"}


def test_the_version_names_an_engine(cli):
    assert "spice" in cli("--version").out.partition("SPICE engines: ")[2]


def test_no_package_hides_a_public_name():
    """Importing a package `synth.ladder` would replace the function of that name."""
    assert not {path.stem for path in (ROOT / "synth").iterdir()} & set(synth.__all__)


@pytest.mark.parametrize("name", synth.__all__)
def test_a_public_name_is_documented_in_numpy_style(name):
    thing = getattr(synth, name)
    text = inspect.getdoc(thing)
    sections = dict(re.findall(r"(?ms)^(\w[\w ]*)\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", text))
    assert ">>>" in sections.get("Examples", "")
    if inspect.isfunction(thing):
        described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^\S[^:\n]*", sections["Parameters"])))
        assert described == list(inspect.signature(thing).parameters) and sections["Returns"].strip()
    elif dataclasses.is_dataclass(thing):
        listed = sections.get("Parameters", "") + sections.get("Attributes", "")
        described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^\S[^:\n]*", listed)))
        assert {x.name for x in dataclasses.fields(thing) if not x.name.startswith("_")} <= set(described)

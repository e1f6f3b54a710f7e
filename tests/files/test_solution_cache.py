"""The cache of general solutions: it changes no result, whatever state it is in."""

import json
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT

from synth.coupling import homotopy
from synth.coupling.design import design
from synth.coupling.solutions import solve_topology
from synth.coupling.topology import Topology
from synth.files import solution_cache as cache

BOX = "S-1,1-2,1-3,2-4,3-4,4-L"
SECTION = Topology.parse("S-1,S-2,1-L,2-L", 2)
FILTER = design(order=4, return_loss=22, zeros_at=[2], f0=1e9, bw=2e7)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SYNTH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(homotopy, "_QUIET_LEGS", 1)  # The stopping rule is not what is tested here.


def in_a_new_process(**options):
    cache._in_memory.clear()
    return solve_topology(FILTER, BOX, **options)


def test_a_warm_cache_gives_the_same_digits_without_a_search(monkeypatch):
    cold = in_a_new_process()
    monkeypatch.setattr(homotopy, "_monodromy", None)
    assert np.array_equal(in_a_new_process().matrices, cold.matrices)


def without_a_solution(text):
    document = json.loads(text)
    return json.dumps(document | {"rotations": document["rotations"][:32]})


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text[:200],
        lambda text: "\0" * 100,
        lambda text: text.replace('"version":1', '"version":2'),
        lambda text: json.dumps(json.loads(text) | {"matrix": {"a": None}}),
        without_a_solution,
    ],
)
def test_a_spoilt_file_is_written_again(spoil):
    in_a_new_process()
    path = cache.cache_file(SECTION)
    whole = path.read_text()
    path.write_text(spoil(whole))
    assert in_a_new_process().complex_count == 2
    assert path.read_text() == whole


def test_an_unwritable_folder_is_no_error(tmp_path):
    (tmp_path / "cache").write_text("A file stands where the folder would go.")
    assert in_a_new_process().passed


def test_two_processes_at_once_leave_one_whole_file():
    work = (
        f"import synth; synth.design(order=4, return_loss=22, zeros_at=[2], f0=1e9, bw=2e7, topology={BOX!r})"
    )
    running = [subprocess.Popen([sys.executable, "-c", work]) for _ in range(2)]
    assert [process.wait() for process in running] == [0, 0]
    path = cache.cache_file(SECTION)
    assert list(path.parent.iterdir()) == [path]
    assert len(cache.read_solutions(path, SECTION).rotations) == 2


def test_a_search_that_is_cut_short_says_so_and_is_taken_up_again():
    short = in_a_new_process(time_limit=1e-9)
    assert short.certainty == "incomplete" and not short.passed
    reports = []
    whole = solve_topology(FILTER, BOX, progress=lambda done, total: reports.append((done, total)))
    assert whole.passed and whole.complex_count == 2
    assert (2, None) in reports and reports[-1] == (2, 2)


def test_the_usual_folder(monkeypatch, tmp_path):
    monkeypatch.delenv("SYNTH_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path))
    assert cache.cache_file(SECTION).parent == tmp_path / "synth" / "topologies-1"


def test_the_sample_of_version_1_opens():
    found = cache.read_solutions(ROOT / "tests" / "samples" / "general-solutions.json", SECTION)
    assert found.rotations.shape == (2, 4, 4) and found.confirmations

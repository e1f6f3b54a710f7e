"""Real filters, batches, and the command."""

import csv
import json
import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from support import real_data

import synth

KU10 = {"order": 10, "f0": 11544.8e6, "bw": 65.1e6, "topology": "inline+2-9,3-8,4-7,3-9,4-8,5-7"}


def measured(name):
    return synth.read(real_data(f"bandpass/{name}.s2p"))


@pytest.fixture
def example():
    Path("example.s2p").write_text(synth.export(synth.example(), "touchstone"))
    return "example.s2p"


@pytest.mark.parametrize(
    "name, order",
    [("combline5-iridium", 5), ("stripline6", 6), ("coax9-S1", 9), ("ku10-resonator3-moved", 10)],
)
def test_real_filters_need_no_hints(name, order):
    fit = synth.extract(measured(name))
    assert fit.passed and fit.matrix.order == order and fit.rms < 7e-3


def test_only_the_moved_resonator_changes():
    """CST Filter Designer 3D finds a change of 0.865."""
    tuned = synth.extract(measured("ku10-tuned"), **KU10)
    change = synth.extract(measured("ku10-resonator3-moved"), start=tuned).matrix.values - tuned.matrix.values
    assert change[3, 3] == pytest.approx(0.865, abs=0.05)
    assert np.sort(abs(change.diagonal()))[-2] < 0.01 and abs(np.triu(change, 1)).max() < 0.02


def test_three_triplets_give_several_solutions(cli, example):
    target = real_data("bandpass/coax9-target.json")
    done = cli("extract", real_data("bandpass/coax9-S6.s2p"), "--near", target, "-o", ".", "--json")
    assert done.status == 0 and len(list(Path("solutions").iterdir())) == done.json["solutions"] >= 3
    assert np.allclose(
        synth.read_matrix("solutions/1.json").values, synth.read_matrix(target).values, atol=0.1
    )
    assert cli("extract", example, "-o", ".").status == 0 and not Path("solutions").exists()


def test_the_terminal_shows_the_performance_and_the_report_shows_it_once(cli, example):
    printed = cli("extract", example, "-o", ".").out
    rows = dict(
        re.findall(r"(?m)^(Insertion loss, least|Return loss, worst|Rejection above) +(\S+) dB", printed)
    )
    sweep = synth.read(example)
    loss = -20 * np.log10(abs(sweep.s[:, 1, 0]))
    assert float(rows["Insertion loss, least"]) == pytest.approx(loss.min(), abs=0.006) and len(rows) == 3
    assert float(rows["Rejection above"]) == pytest.approx(loss[sweep.frequency > 1.994e9].min(), abs=0.06)
    assert Path("report.html").read_text(encoding="utf-8").count("<h2>Performance</h2>") == 1


def test_the_printed_flags_give_the_same_matrix(cli, example):
    first = cli("extract", example, "-o", "a", "--json").json
    again = cli("extract", example, *first["flags"].split(), "-o", "b", "--json").json
    assert first["topology"] == "inline+2-5" and first["flags"] in first["notes"][-1]
    assert np.allclose(first["matrix"], again["matrix"], atol=1e-5)


def test_slopes_reach_the_files_and_the_circuit(cli):
    path = real_data("bandpass/stripline6.s2p")
    assert cli("extract", path, "--dispersion", "-o", ".").status == 0
    stored = json.loads(Path("matrix.json").read_text())
    assert np.any(stored["slope"]) and np.shape(stored["slope_uncertainty"]) == (8, 8)
    assert cli("verify", "filter.cir", path, "--limit", 0.003).status == 0


def test_a_bad_file_does_not_stop_the_rest(cli, example):
    Path("=bad.s2p").write_text("nothing")
    done = cli("extract", example, "=bad.s2p", example, "--jobs", 1, "-o", "out", "--json")
    assert done.status == 1 and [row["status"] for row in done.json["results"]] == [
        "passed",
        "refused",
        "passed",
    ]
    assert Path("out/example/report.html").exists() and Path("out/example-2/filter.cir").exists()
    rows = list(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))
    assert rows[0]["order"] == "6" and not rows[1]["file"].startswith("=")
    assert cli("extract", "=bad.s2p", "gone.s2p", "--jobs", 1, "-o", "none").status == 2
    assert not Path("none").exists()


def test_a_batch_runs_on_other_processes(example):
    steps = []
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        good, bad = synth.extract_many(
            [example, "gone.s2p"], executor=pool, order=6, progress=lambda *step: steps.append(step)
        )
    assert np.allclose(good.solutions[0].values, synth.extract(synth.read(example), order=6).matrix.values)
    assert isinstance(bad, synth.InputError) and "gone.s2p" in str(bad) and steps[-1] == (2, 2)

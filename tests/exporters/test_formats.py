"""Each output format, read back by another program."""

import csv
import io
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skrf.io import Touchstone
from support import needs_ngspice

import synth
from exporters.text import comment, csv_row, json_text, number

MATRIX = synth.design(order=4, return_loss=20, f0=1e9, bw=5e6, zeros_at=(-2, 2), unloaded_q=5000)


@needs_ngspice
def test_the_ngspice_bench_runs_as_written():
    Path("filter.cir").write_text(synth.export(MATRIX, "spice"))
    Path("bench.cir").write_text(synth.export(MATRIX, "ngspice"))
    subprocess.run(["ngspice", "-n", "-b", "bench.cir"], check=True, capture_output=True, timeout=60)
    table = np.loadtxt("bench.txt", skiprows=1)
    s = (table[:, 1::2] + 1j * table[:, 2::2]).reshape(-1, 2, 2)
    assert abs(abs(s) - abs(MATRIX.response(table[:, 0]))).max() < 1e-4


@pytest.mark.parametrize("dialect", ["ltspice", "xyce"])
def test_other_dialects_hold_the_same_circuit(dialect):
    text = synth.export(MATRIX, dialect)
    assert (" Rser=0" in text) == (dialect == "ltspice") and ".control" not in text and "\n.ac lin" in text
    Path("a.cir").write_text(text.replace(" Rser=0", ""))
    assert synth.verify("a.cir", MATRIX.to_network(), limit=1e-4).passed


def test_matrix_files_are_exact():
    assert json.loads(synth.export(MATRIX, "json"))["matrix"] == MATRIX.values.tolist()
    assert (np.loadtxt(io.StringIO(synth.export(MATRIX, "csv")), delimiter=",") == MATRIX.values).all()


def test_the_table_is_in_bench_units():
    rows = {row["entry"]: row for row in csv.DictReader(io.StringIO(synth.export(MATRIX, "table")))}
    assert float(rows["coupling 1-2"]["bandwidth_hz"]) == pytest.approx(5e6 * 0.87057264)
    assert float(rows["coupling S-1"]["qe"]) == pytest.approx(200 / 1.02356457**2)
    assert float(rows["resonator 2"]["frequency_hz"]) == pytest.approx(1e9)


def test_the_diagram_has_every_coupling():
    text = synth.export(MATRIX, "dot")
    assert text.count(" -- ") == 6 and '"1" -- "4" [label="-0.1705", style=dashed]' in text


@pytest.mark.parametrize("z0", [[50], [50, 50], [50, 75], [75] * 3, [50, 60, 70, 80, 90]])
def test_touchstone_reads_back_in_scikit_rf(z0):
    s = np.random.default_rng(0).normal(size=(3, len(z0), len(z0), 2)) @ [1, 1j]
    path = Path(f"a.s{len(z0)}p")
    path.write_text(synth.export(synth.Sweep([1e6, 2e6, 4e6], s, z0), "touchstone"))
    file = Touchstone(path)
    assert (file.s == s).all() and (file.z0 == z0).all()


def test_an_unknown_format_lists_the_known():
    with pytest.raises(synth.InputError, match="ltspice"):
        synth.export(MATRIX, "gerber")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_read_back_exactly(value):
    assert float(number(value)) == value


@given(st.text())
def test_any_text_stays_one_comment_and_one_cell(text):
    assert comment(text).isascii() and len(f"* {comment(text)}".splitlines()) == 1
    [[cell, other]] = csv.reader([csv_row([f"={text}", 1.5])])
    assert cell.startswith("'=") and other == "1.5"


def test_json_is_strict():
    assert json.loads(json_text({"a": np.array([np.inf, 1]), "b": 2j})) == {"a": [None, 1], "b": [0, 2]}

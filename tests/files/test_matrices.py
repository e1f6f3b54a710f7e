"""Matrix files, as this and other tools write them."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, real_data

import synth

M = [[0, 1.25, 0, 0], [1.25, -0.125, 0.75, 0], [0, 0.75, 0.5, 1.125], [0, 0, 1.125, 0]]
DOCUMENT = {"format": "synth.matrix", "version": 1, "f0_hz": 1e9, "bw_hz": 1e7, "matrix": M}


def joined(between, values=M):
    return "\n".join(between.join(map(str, row)) for row in values)


def read(content, encoding="utf-8", **options):
    Path("m.txt").write_text(content, encoding=encoding)
    return synth.read_matrix("m.txt", **{"f0": 1e9, "bw": 1e7} | options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        json.dumps(DOCUMENT),
        joined(","),
        joined("   "),
        "Filter 7\n\n" + joined(";").replace(".", ","),
        joined("\t", [["", *"S12L"], *([name, *row] for name, row in zip("S12L", M, strict=True))]),
        joined(" ", np.triu(M)),
        "M = [" + joined(" ").replace("\n", "; ") + "];",
        str(M),
    ],
)
def test_the_same_matrix(content, encoding):
    assert read(content, encoding).values.tolist() == M


def test_a_matrix_without_ports_needs_their_couplings():
    inner = joined(" ", np.array(M)[1:-1, 1:-1])
    assert read(inner, port_couplings=(1.25, 1.125)).values.tolist() == M
    with pytest.raises(synth.InputError, match="N×N"):
        read(inner)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "synth.screws"}, "not 'synth.matrix'"),
        ({"bw_hz": None}, "bw_hz"),
        ({"f0_hz": 2e9}, "f0"),
        ({"bw_hz": 1e-300}, "units"),
        ({"qu": [100, -1]}, "Qs"),
        ({"matrix": np.triu(M).tolist()}, "not symmetric"),
        ({"matrix": np.eye(103).tolist()}, "1 to 100"),
    ],
)
def test_a_refusal_names_the_cause(change, cause):
    with pytest.raises(synth.InputError, match=f"m.txt.*{cause}"):
        read(json.dumps(DOCUMENT | change))


@pytest.mark.parametrize("wrapping", ["// mine\n{}", "[{}]"])
def test_spoilt_json_is_not_taken_for_a_table(wrapping):
    with pytest.raises(synth.InputError, match="JSON"):
        read(wrapping.format(json.dumps(DOCUMENT)))


def test_version_1_opens_whole():
    matrix = synth.read_matrix(ROOT / "tests/samples/matrix-v1.json")
    assert (matrix.f0, matrix.bw, matrix.values.tolist()) == (1e9, 1e7, M)
    assert matrix.unloaded_q.tolist() == [3000, np.inf] and matrix.slope[1, 2] == 0.01
    assert matrix.uncertainty[1, 1] == 0.002 and matrix.uncertainty[2, 2] == np.inf


def test_a_matrix_from_cst():
    path = real_data("bandpass/ku10-tuned.cst.txt")
    matrix = synth.read_matrix(path, f0=11.5448e9, bw=65.1e6)
    assert matrix.order == 10 and np.allclose(matrix.values, np.loadtxt(path, delimiter=","), atol=1e-5)

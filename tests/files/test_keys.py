"""Stored files whose keys were typed in another way."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

import synth
from synth.files.measured import read_start
from synth.files.notes import collected, collecting

M = [[0, 1.25, 0, 0], [1.25, -0.125, 0.75, 0], [0, 0.75, 0.5, 1.125], [0, 0, 1.125, 0]]
HEAD = {"format": "synth.matrix", "version": 1, "matrix": M}
BAND = {"f0_hz": 1.95e9, "bw_hz": 6e7}
pytestmark = pytest.mark.filterwarnings("error")


def read(document, reader=synth.read_matrix):
    Path("m.json").write_text(json.dumps(document))
    with collecting():
        return reader("m.json"), collected()


@pytest.mark.parametrize("key, notes", [("Qu", 0), ("Q_u", 0), ("QU", 0), ("unloaded_q", 1), ("Q0", 1)])
@pytest.mark.parametrize("value", [3000, [3000, 3000]])
def test_the_unloaded_q(key, notes, value):
    matrix, told = read(HEAD | BAND | {key: value})
    assert matrix.unloaded_q.tolist() == [3000, 3000] and len(told) == notes


@pytest.mark.parametrize(
    "band",
    [
        {"F0_Hz": 1.95e9, "BW (Hz)": 6e7},
        {"f0": 1.95e9, "bw": 6e7},
        {"f0_GHz": 1.95, "bandwidthMHz": 60},
        {"center_frequency": "1.95 GHz", "bw": "60MHz"},
    ],
)
def test_the_band(band):
    matrix, _ = read(HEAD | band)
    assert (matrix.f0, matrix.bw) == (1.95e9, 6e7)


@pytest.mark.parametrize("key, value", [("bw", 60), ("fbw", 0.03), ("bw_hx", 6e7)])
def test_a_bandwidth_in_doubt_is_refused_by_name(key, value):
    with pytest.raises(synth.InputError, match=f"bw_hz.*'{key}'"):
        read(HEAD | {"f0_hz": 1.95e9, key: value})


@pytest.mark.parametrize(
    "extra",
    [
        {"Q": 3000},
        {"qu_values": [1, 2]},
        {"quality_factor": 3000},
        {"specificaton": {}},
        {"slop": M},
        {"return_loss_db": 20},
        {"stop_bands": [[2e9, None, 40]]},
        {"f0_mhz": 2000},
        {"qu": [None, None], "Qu": [1, 2]},
        {"Qu": [1, 2, 3]},
        {"Qu": "high"},
        {"Spec": "see the drawing"},
    ],
)
def test_a_key_that_is_not_read_is_named_and_the_file_opens(extra):
    matrix, (note,) = read(HEAD | BAND | extra)
    assert list(extra)[-1] in note and "ignored" in note
    assert np.isinf(matrix.unloaded_q).all() and matrix.f0 == 1.95e9


def test_other_keys_are_left_alone():
    assert not read(HEAD | BAND | {"comment": "unit 7", "serial": 7, "author": "AB", "order": 2})[1]


def test_the_keys_of_a_specification():
    limits = {"Return Loss": 18, "passbands": [[1.93e9, 1.97e9, 1]], "StopBands": [[2e9, None, 40]]}
    found = read(HEAD | BAND | {"Specification": limits})[0].specification
    assert (found.return_loss, found.pass_bands[0][2], found.stop_bands[0][2]) == (18, 1, 40)
    with pytest.raises(synth.InputError, match="rejection"):
        read(HEAD | BAND | {"specification": {"rejection": 40}})


def capitals(value):
    if isinstance(value, dict):
        return {key.upper().replace("_", " "): capitals(item) for key, item in value.items()}
    return list(map(capitals, value)) if isinstance(value, list) else value


@pytest.mark.parametrize("kind", ["matrix", "model", "lattice", "screws"])
def test_every_key_in_capitals(kind):
    document = json.loads((ROOT / f"tests/samples/{kind}-v1.json").read_text())
    (plain, none), (loud, notes) = (
        read(x, getattr(synth, f"read_{kind}")) for x in (document, capitals(document))
    )
    assert synth.export(loud, "json") == synth.export(plain, "json") and not none and not notes


def test_the_memory_in_capitals():
    start, notes = read(
        capitals(json.loads((ROOT / "tests/samples/measured-v1.json").read_text())), read_start
    )
    assert start._memory and not notes


def test_an_extraction_gives_no_note():
    synth.save(synth.extract(synth.example(), order=6, f0=1.95e9, bw=6e7), "out")
    assert synth.read_matrix("out/matrix.json").order == 6

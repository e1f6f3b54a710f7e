"""The rational model, and its file."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rational.networks import GIGA, measured, random_model
from support import ROOT

import synth
from synth import InputError, RationalModel, read_model

SAMPLE = ROOT / "tests" / "samples" / "model-v1.json"


@given(seed=st.integers(0, 10**6), order=st.integers(1, 7), rank=st.integers(1, 3))
def test_the_state_space_is_real_minimal_and_has_the_same_response(seed, order, rank):
    model = random_model(seed, ports=3, order=order, rank=rank)
    a, b, c, d = model.state_space()
    assert all(np.isrealobj(matrix) for matrix in (a, b, c, d))
    assert len(a) == order * rank
    response = d + c @ np.linalg.solve(0.3j * GIGA * np.eye(len(a)) - a, b)
    assert response == pytest.approx(model.response(3e8)[0])


def test_zeros_of_an_entry_and_of_the_determinant():
    """A series inductor of 2 H between ports of 1 Ω: S11 = s / (s + 1), S21 = 1 / (s + 1)."""
    model = RationalModel([-1], [[[-1, 1], [1, -1]]], np.eye(2), 1, (0, 1))
    assert model.zeros((1, 1)) == pytest.approx([0])
    assert len(model.zeros((2, 1))) == 0
    assert model.zeros() == pytest.approx([1])
    with pytest.raises(InputError, match="no entry"):
        model.zeros((0, 1))


def test_the_file_opens_whole(tmp_path):
    model = synth.fit(measured(random_model(0, z0=[50, 75]), noise=1e-3), limit=1e-6)
    (tmp_path / "model.json").write_text(synth.export(model, "json"))
    again = read_model(tmp_path / "model.json")
    for name in ("poles", "residues", "constant", "z0", "span", "method", "rms", "checks", "notes"):
        assert np.array_equal(getattr(again, name), getattr(model, name))
    assert not again.passed


def test_a_model_without_poles_is_stored(tmp_path):
    pad = RationalModel([], np.zeros((0, 1, 1)), [[0.5]], 50, (0, 1))
    (tmp_path / "model.json").write_text(synth.export(pad, "json"))
    assert read_model(tmp_path / "model.json").response(1) == 0.5


def test_the_sample_of_version_1_opens():
    s = 2j * np.pi * 0.3
    assert read_model(SAMPLE).response(0.3)[0, 0, 0] == pytest.approx((s + 2) / (s**2 + s + 1) / 3)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"poles": [[0.5, 1], [0.5, -1]]}, "not stable"),
        ({"poles": [[-1, 1], [-1, -2]]}, "not real"),
        ({"poles": [[-1, 0], [-1, 0]]}, "twice"),
        ({"poles": [[-1, 0]]}, "shapes"),
        ({"poles": [-1, -2]}, "complex numbers"),
        ({"poles": [[-1, 1], [-1]]}, "array of numbers"),
        ({"constant": [["0"]]}, "array of numbers"),
        ({"constant": [[float("nan")]]}, "not numbers"),
        ({"z0_ohm": [-50]}, "impedance"),
        ({"span_hz": [2, 1]}, "span"),
        ({"checks": [{"name": "x"}]}, "damaged"),
        ({"notes": "x"}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, cause):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(InputError, match=f"bad.json.*{cause}"):
        read_model(tmp_path / "bad.json")


def test_it_shows_itself_with_and_without_its_data():
    model = random_model(0, gain=2)
    assert "not passive" in model._repr_html_()
    assert model.to_network().s[0] == pytest.approx(model.response(0)[0])
    assert len(synth.fit(measured(model)).plot().data) > len(model.plot().data)

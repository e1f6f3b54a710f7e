"""Lattices that follow a sweep, a coupling matrix or a rational model."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from support import real_data

import synth

MATRIX = synth.design(order=6, return_loss=22, f0=1.95e9, bw=60e6, zeros_at=[-1.5, 1.8], unloaded_q=3000)
HIGH_PASS = synth.RationalModel([-1e6], [[[-8e5]]], [[0.8]], 50, (0, 1e6))


def low_pass(scale=1.0, noise=0.0):
    frequency = np.linspace(1e6, 400e6, 200)
    s = np.zeros((200, 2, 2), complex)
    s[:, 1, 0] = (
        scale * signal.freqs_zpk(*signal.cheby1(5, 0.5, 1, analog=True, output="zpk"), frequency / 1e8)[1]
    )
    return synth.Sweep(frequency, s + noise * np.random.default_rng(0).normal(size=s.shape))


def test_a_matrix_keeps_its_frequencies_with_two_delays_a_resonator():
    found, frequency = synth.lattice(MATRIX), np.linspace(1.85e9, 2.05e9, 333)
    assert (found.delays, found.real, found.passed) == (12, True, True)
    assert abs(found.response(frequency) - MATRIX.response(frequency)[:, 1, 0]).max() < 1e-5


def test_a_tone_comes_out_as_the_matrix_says():
    found, tone = synth.lattice(MATRIX, sample_rate=5e9), 1.97e9
    phase = np.exp(2j * np.pi * tone / 5e9 * np.arange(8000))
    wanted = (MATRIX.response([tone])[0, 1, 0] * phase).real
    assert abs(found.filter(phase.real) - wanted)[-100:].max() < 1e-5


def test_a_model_with_a_constant():
    found, s = synth.lattice(HIGH_PASS), 2j * np.pi * np.linspace(0, 1e6, 50)
    assert abs(found.response(s.imag / (2 * np.pi)) - 0.8 * s / (s + 1e6)).max() < 1e-4
    assert "H is S11" in found.notes[0]


@pytest.mark.parametrize("scale", [1, 1e-4])
def test_a_noisy_network(scale):
    found = synth.lattice(low_pass(scale, 1e-4 * scale).to_network(), order=5)
    clean = low_pass(scale)
    assert found.passed and found.delays == 5
    assert abs(found.response(clean.frequency) - clean.s[:, 1, 0]).max() < 2e-4 * scale


def test_too_few_poles_fail_the_check():
    found = synth.lattice(low_pass(), order=2)
    assert [check.name for check in found.checks if not check.passed] == ["lattice against data"]


def test_a_model_that_missed_its_data_does_not_pass_as_a_lattice():
    assert not synth.lattice(synth.fit(low_pass(0.5), order=2)).passed


def test_a_looser_limit_saves_delays():
    wide = synth.design(order=3, return_loss=20, f0=1e9, bw=1e8, zeros_at=[2])
    loose = synth.lattice(wide, limit=0.03)
    assert loose.passed and loose.delays == 6 < synth.lattice(wide).delays


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (low_pass(2), {}, r"not passive.* MHz"),
        (synth.Sweep(low_pass().frequency, low_pass().s.conj()), {"order": 5}, "not stable"),
        (low_pass(0), {}, "nothing is transmitted"),
        (MATRIX, {"sample_rate": 4e9}, "too low"),
        (MATRIX, {"order": 4}, "applies to a sweep"),
        (MATRIX, {"limit": -1}, "limit"),
        ([[1, 2, 1, 1, 0, 0]], {}, "Give it as `sos`"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(synth.InputError, match=message):
        synth.lattice(source, **options)


@pytest.mark.parametrize(
    ("source", "format", "options", "status", "code"),
    [
        (low_pass(0.5), "touchstone", ["--order", 2], 1, "sweep-not-followed"),
        (MATRIX, "json", ["--sample-rate", "4GHz"], 2, "sample-rate-too-low"),
        (MATRIX, "json", ["--order", 4], 2, "unused-argument"),
        (HIGH_PASS, "json", ["--sample-rate", "2.001MHz"], 1, "mapping-inexact"),
    ],
)
def test_the_advised_command_passes(cli, source, format, options, status, code):
    file = Path("filter.json" if format == "json" else "filter.s2p")
    file.write_text(synth.export(source, format))
    done = cli("lattice", file, *options, "--json")
    assert (done.status, done.json["findings"][0]["code"]) == (status, code)
    assert done.json["next"] == [["lattice", file.name]] and cli(*done.json["next"][0]).status == 0


def test_a_real_filter_goes_to_a_verified_netlist(cli):
    done = cli("lattice", real_data("bandpass/ku10-tuned.s2p"), "--json")
    errors = {check["name"]: check["value"] for check in done.json["checks"]}
    assert done.status == 0 and done.json["delays"] <= 26
    assert errors["lattice against data"] < 1e-3 and errors["SPICE against nodal solve"] < 1e-8

"""Partial data gives what it determines, marks the rest, and says what was not measured."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from extraction.filters import bench_filter, remeasured
from support import follow_advice, real_data

import synth


def keeping(case, mask):
    return replace(case.sweep, s=case.sweep.s * np.array(mask))


def assert_honest(fit, case, known):
    """Whatever has an error lies within it, and the `known` entries have a small one."""
    miss, errors = abs(abs(fit.matrix.values) - abs(case.matrix.values)), fit.matrix.uncertainty
    assert (miss <= 4 * errors + 1e-9).all() and all(errors[entry] < 0.15 for entry in known)


def codes(fit):
    return {note.code for note in fit.notes}


@pytest.mark.parametrize("mask", [[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[1, 0], [0, 1]]], ids=str)
def test_reflections_of_a_whole_filter(mask):
    case = bench_filter(1, order=5, noise=3e-4)
    fit = synth.extract(keeping(case, mask), **case.hints)
    assert fit.passed and "not-measured" in codes(fit) and "S21" in fit.notes[0]
    assert_honest(fit, case, [(k, k) for k in range(1, 6)])
    alone = synth.extract(keeping(case, mask))
    assert alone.matrix.order == 5 and alone.checks[-1].advice.code == "order-unseen"


def test_a_one_port_file_gives_a_verified_circuit(cli):
    sweep = bench_filter(2, order=4, cross=[(1, 4)], noise=1e-4).sweep
    Path("in.s1p").write_text(synth.export(synth.Sweep(sweep.frequency, sweep.s[:, :1, :1]), "touchstone"))
    done = cli("extract", "in.s1p", "--order", 4, "-o", "out", "--json")
    assert done.status == 0 and len(done.json["matrix"]) == 6 and "S21, S22" in " ".join(done.json["notes"])


@pytest.mark.parametrize("shorted", [[2, 3, 4, 5], [3, 4]])
def test_end_resonators_while_the_inner_ones_are_shorted(shorted):
    case = bench_filter(3, order=6, noise=3e-4)
    values = case.matrix.values.copy()
    values[shorted, shorted] = 1e4
    case = remeasured(case, values)
    fit = synth.extract(case.sweep, **case.hints)
    assert fit.passed and {"no-transmission", "shorted-resonators"} <= codes(fit)
    assert_honest(fit, case, [(0, 1), (1, 1), (6, 6), (6, 7)])
    assert np.isinf(fit.matrix.uncertainty[shorted, shorted]).all()
    assert np.allclose(
        fit.matrix.values[[0, 1, 6, 6], [1, 1, 6, 7]], values[[0, 1, 6, 6], [1, 1, 6, 7]], atol=0.01
    )
    alone = synth.extract(case.sweep)
    assert [check.advice.code for check in alone.checks if not check.passed] == ["order-unseen"]


@pytest.mark.parametrize("reflection", [0, 0.14])
def test_transmission_alone_gives_the_zeros_and_no_couplings(reflection):
    design = synth.design(order=4, return_loss=20, zeros_at=(-2, 2), f0=2e9, bw=4e7, unloaded_q=3000)
    case = remeasured(bench_filter(order=4, noise=1e-5), design.values)
    s = case.sweep.s * [[0, 0], [0.2, 0]]
    s[:, 0, 0] = reflection * np.exp(-2j * np.pi * case.sweep.frequency * 3e-9)
    fit = synth.extract(replace(case.sweep, s=s))
    assert fit.passed and fit.matrix.order == 4 and ("blind-port" in codes(fit)) == bool(reflection)
    zeros = fit.matrix.band.frequency(fit.transmission_zeros.real[abs(fit.transmission_zeros) < 4])
    assert np.allclose(design.band.lowpass(zeros), [-2, 2], atol=0.02)
    assert np.isinf(fit.matrix.uncertainty[fit.topology.allowed]).all() and "transmission-only" in codes(fit)


def test_a_filter_behind_a_splitter():
    fit = synth.extract(synth.read(real_data("bandpass/behind-splitter.s2p")))
    assert fit.passed and fit.stop_band_error < 0.5 and "blind-port" in codes(fit)


@pytest.mark.parametrize("name", ["lumped/ltcc-lowpass.s2p", "lumped/lc3-bandstop.s2p", "bandpass/lc70.s1p"])
def test_advice_ends_in_a_result(cli, name):
    assert follow_advice(cli, "extract", real_data(name))[-1][1].status == 0

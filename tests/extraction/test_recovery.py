"""Filters as they come to the bench give back the matrix that made them."""

from dataclasses import replace

import numpy as np
import pytest
from extraction.filters import bench_filter, deviations, random_filter, remeasured
from hypothesis import given, settings
from hypothesis import strategies as st

import synth
from synth.coupling.rotations import distance
from synth.extraction.state import widened

CONDITIONS = {
    "long cables": {"turns": 15},
    "lossy ports": {"loss": 0.5},
    "Qu of 100": {"quality": 100, "fractional": 0.1},
    "band of 15 %": {"fractional": 0.15},
    "noise of 1e-2": {"noise": 1e-2},
    "narrow sweep": {"lowpass": np.linspace(-1.2, 1.2, 301)},
    "wide sweep": {"lowpass": np.linspace(-40, 60, 2001)},
    "uneven steps": {"lowpass": np.sort(np.random.default_rng(0).uniform(-4, 4, 400))},
    "many points": {"lowpass": np.linspace(-3, 3, 5001)},
}


def assert_recovered(case, fit):
    errors, spreads = deviations(fit, case)
    assert fit.passed and fit.rms < 1.08 * case.noise
    assert (errors < 5 * spreads).all() and spreads.max() < 0.05


def assert_recovered_both_ways(case):
    assert_recovered(case, synth.extract(case.sweep, **case.hints))
    found = synth.extract(case.sweep)
    assert found.passed and found.matrix.order == case.matrix.order


@pytest.mark.parametrize("condition", CONDITIONS)
def test_conditions_of_the_bench(condition):
    assert_recovered_both_ways(bench_filter(1, cross=[(2, 5)], **CONDITIONS[condition]))


@pytest.mark.parametrize("order, reach", [(1, 25), (2, 8), (24, 3)])
def test_least_and_highest_orders(order, reach):
    lowpass = np.linspace(-reach, reach, 601)
    assert_recovered_both_ways(bench_filter(order=order, offsets=0.05, turns=0.2, lowpass=lowpass))


@pytest.mark.parametrize("driven", [0, 1])
def test_one_path(driven):
    case = bench_filter(2, cross=[(2, 5)])
    s = case.sweep.s.copy()
    s[:, :, 1 - driven] = 0
    assert_recovered_both_ways(replace(case, sweep=replace(case.sweep, s=s)))


@pytest.mark.parametrize("resonator, offset", [(1, 3.5), (3, -2.5)])
def test_a_resonator_more_than_a_bandwidth_off(resonator, offset):
    case = bench_filter(3, order=5, lowpass=np.linspace(-7, 7, 801))
    values = case.matrix.values.copy()
    values[resonator, resonator] = offset
    assert_recovered_both_ways(remeasured(case, values))


@pytest.mark.parametrize("place", [2.4, -5.0])
def test_a_spurious_mode_is_named_and_left_out(place):
    case = bench_filter(4, order=5, offsets=0.05, lowpass=np.linspace(-7, 7, 1001))
    values = widened(case.matrix.values, 1)
    values[-2, [0, -2, -1]] = values[[0, -2, -1], -2] = 0.15, -place, 0.12
    case = replace(case, sweep=remeasured(case, values, 3000).sweep)
    assert_recovered_both_ways(case)
    assert any("spurious" in note for note in synth.extract(case.sweep, **case.hints).notes)


@pytest.mark.parametrize("seed", [18, 30])
def test_high_orders_far_out_of_tune_reach_the_noise(seed):
    case = random_filter(seed)
    fit = synth.extract(case.sweep, **case.hints)
    assert fit.passed and fit.rms < 1.03 * case.noise


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_exact_data_gives_the_exact_matrix(seed):
    case = random_filter(seed, orders=(3, 7), offsets=0.3, noise=0.0)
    fit = synth.extract(case.sweep, **case.hints, near=case.matrix)
    assert distance(fit.matrix.values, case.matrix.values) < 1e-6
    assert np.allclose(fit.matrix.unloaded_q, case.matrix.unloaded_q, rtol=1e-3)


def test_slopes():
    case = bench_filter(5, cross=[(2, 5)], slopes=0.04)
    assert any("`dispersion=True`" in note for note in synth.extract(case.sweep, **case.hints).notes)
    fit = synth.extract(case.sweep, **case.hints, dispersion=True)
    assert_recovered(case, fit)
    assert (abs(fit.matrix.slope - case.matrix.slope) <= 4 * fit.slope_uncertainty).all()
    assert fit.slope_uncertainty.max() < 0.01
    assert np.array_equal(synth.extract(case.sweep, start=fit).matrix.slope, fit.matrix.slope)


@pytest.mark.parametrize("given", [{}, {"order": 6}, {"f0": 1e9}, {"bw": 3e7}, {"topology": "inline+2-5"}])
def test_a_design_is_recognised_with_any_one_hint(given):
    design = synth.design(order=6, return_loss=22, zeros_at=(-1.5, 1.5), f0=1e9, bw=3e7, unloaded_q=4000)
    frequency = np.linspace(0.92e9, 1.08e9, 501)
    fit = synth.extract(synth.Sweep(frequency, design.response(frequency)), **given)
    assert fit.passed and str(fit.topology) == "inline+2-5"
    assert (fit.matrix.f0, fit.matrix.bw) == pytest.approx((1e9, 3e7), abs=1.5e5)
    assert np.allclose(fit.transmission_zeros, [-1.5, 1.5], atol=0.01)


@pytest.mark.parametrize("change", [0.05, 1.5])
def test_a_warm_start_follows_or_falls_back(change):
    case = bench_filter(6, cross=[(2, 5)])
    start = synth.extract(case.sweep, **case.hints)
    moved = remeasured(case, case.matrix.values + change * np.diag([0, 1, -1, 0.5, 0, -1, 1, 0]))
    assert_recovered(moved, synth.extract(moved.sweep, start=start))
    assert_recovered(moved, synth.extract(moved.sweep, start=case.matrix))

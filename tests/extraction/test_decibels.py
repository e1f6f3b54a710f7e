"""What passes is right in the stop band too, and imperfections that nobody declared are allowed for."""

from dataclasses import replace

import numpy as np
import pytest
from extraction.filters import bench_filter, deviations, imperfect, random_filter, remeasured
from support import real_data

import synth

NOTHING = {"strays": 0, "slopes": 0, "mismatch": 0}


def codes(fit):
    return {note.code for note in fit.notes}


def failed(fit):
    return {check.name: check.advice.code for check in fit.checks if not check.passed}


def decibels_off(matrix, frequency, through, floor):
    """How far nine tenths of a matrix's |S21| lie from the given, for 1 < |Ω| ≤ 3 and above a floor."""
    lowpass = abs(matrix.band.lowpass(frequency))
    error = 20 * np.log10(abs(matrix.response(frequency)[:, 1, 0] / through))
    error -= np.median(error[lowpass < 0.8])
    return np.percentile(abs(error[(lowpass > 1) & (lowpass <= 3) & (abs(through) > floor)]), 90)


@pytest.mark.parametrize(
    "name, order, floor",
    [
        ("coax9-S6", 9, 1e-6),
        ("stripline6", 6, 5e-5),
        ("ku12-a", 12, 1e-5),
        ("wide7", 7, 1e-6),
        ("lc70", 4, 1e-3),
    ],
)
def test_real_filters_are_true_in_decibels(name, order, floor):
    sweep = synth.read(real_data(f"bandpass/{name}.s2p"))
    fit = synth.extract(sweep)
    assert fit.passed and fit.matrix.order == order
    assert max(fit.stop_band_error, decibels_off(fit.matrix, sweep.frequency, sweep.s[:, 1, 0], floor)) < 0.7


def test_zeros_far_below_the_models_error_are_placed():
    design = synth.design(order=8, return_loss=20, zeros_at=(2.0, 2.6), f0=2e9, bw=4e7, unloaded_q=3000)
    case = imperfect(
        replace(bench_filter(order=8), matrix=design), **NOTHING | {"mismatch": 0.01}, floor=1e-7
    )
    fit = synth.extract(case.sweep, f0=2e9, bw=4e7)
    assert abs(design.response(design.band.frequency([2.3]))[0, 1, 0]) < fit.rms / 20
    assert fit.passed and np.allclose(
        fit.transmission_zeros[abs(fit.transmission_zeros) < 4], [2, 2.6], atol=0.01
    )


@pytest.mark.parametrize("spur, reach", [(0.0, 7.9), (0.05, 4.4)])
def test_the_span_is_as_wide_as_the_model_holds(spur, reach):
    case = bench_filter(order=4, offsets=0.05, turns=0.2, noise=1e-5, lowpass=np.linspace(-8, 8, 801))
    lowpass = case.matrix.band.lowpass(case.sweep.frequency)
    s = case.sweep.s + (spur * np.exp(-((lowpass - 7) ** 2) / 0.1))[:, None, None]
    fit = synth.extract(replace(case.sweep, s=s), **case.hints)
    assert fit.passed and case.matrix.band.lowpass(fit.sweep.frequency[-1]) == pytest.approx(reach, abs=0.15)


def test_a_stop_band_that_no_matrix_follows_fails():
    case = imperfect(bench_filter(order=6, offsets=0.05), **NOTHING, floor=1e-7)
    ripple = 1e-4 * np.exp(-2j * np.pi * case.sweep.frequency * 1e-7)[:, None, None] * (1 - np.eye(2))
    fit = synth.extract(replace(case.sweep, s=case.sweep.s + ripple), order=6)
    assert list(failed(fit)) == ["stop band against data"] and fit.stop_band_error > 1


@pytest.mark.parametrize("seed", [0, 1])
def test_leakage_in_any_phase_is_no_reason_to_fail(seed):
    case = imperfect(bench_filter(order=7, offsets=0.05), seed, **NOTHING, leakage=2e-4, floor=1e-6)
    fit = synth.extract(case.sweep)
    assert fit.passed and fit.matrix.order == 7 and "leakage" in codes(fit)
    assert seed or synth.extract(case.sweep, dispersion=True).passed


def test_a_warm_start_from_a_noisy_sweep_is_true_in_a_quiet_ones_stop_band():
    case = bench_filter(order=7, cross=[(3, 5)], offsets=0.05)
    start = synth.extract(imperfect(case, **NOTHING, floor=1e-3).sweep, **case.hints)
    assert synth.extract(imperfect(case, **NOTHING, floor=1e-7).sweep, start=start).stop_band_error < 1


def test_a_source_load_coupling_stays_in_the_matrix():
    case = bench_filter(order=7, offsets=0.05, noise=1e-6)
    values = case.matrix.values.copy()
    values[0, -1] = values[-1, 0] = 1e-4
    fit = synth.extract(remeasured(case, values).sweep)
    assert fit.passed and abs(fit.matrix.values[0, -1]) == pytest.approx(1e-4, rel=0.05) and not fit.notes


@pytest.mark.parametrize(
    "fault, code",
    [
        ({"mismatch": 0.02}, "port-mismatch"),
        ({"slopes": 0.1}, "dispersion"),
        ({"strays": 0.04}, "stray-coupling"),
    ],
)
def test_mismatch_dispersion_and_strays_are_told_apart(fault, code):
    case = imperfect(bench_filter(order=4, cross=[(1, 4)], turns=0), 3, **NOTHING | fault, turns=0.02)
    found = codes(synth.extract(case.sweep, **case.hints))
    # In so short a filter, one stray coupling can do all that dispersion does.
    assert code in found and ("port-mismatch" in found) == ("mismatch" in fault)


def test_a_given_topology_says_what_its_strays_cost_in_the_stop_band():
    sweep = synth.read(real_data("bandpass/coax9-S6.s2p"))
    fit = synth.extract(sweep, order=9, topology="inline+1-3,4-6,7-9")
    assert fit.passed and fit.stop_band_error > 1 and "stop-band-off" in codes(fit)
    assert fit.checks[1].measure == "dB, with stray couplings"


def test_errors_allow_for_what_was_not_declared():
    scores = []
    for seed in range(12):
        case = imperfect(random_filter(seed, orders=(3, 7), offsets=0.3), seed, strays=0.015)
        scores.extend(np.divide(*deviations(synth.extract(case.sweep, **case.hints), case)))
    assert np.mean(np.less(scores, 1.96)) > 0.9 and max(scores) < 5 and np.median(scores) > 0.1


def test_the_limit_is_a_share_of_the_signal():
    case = bench_filter(order=4, cross=[(1, 4)], noise=1e-5)
    padded = replace(case.sweep, s=case.sweep.s / 25)
    wrong = synth.extract(padded, **case.hints | {"topology": "inline"})
    assert wrong.rms < 0.02 and "matrix against data" in failed(wrong)
    right = synth.extract(padded)
    assert right.passed and right.matrix.order == 4


@pytest.mark.parametrize("gain, delay, code", [(2, 0, "port-gain"), (1, -2e-7, "negative-delay")])
def test_port_terms_must_be_physical(gain, delay, code):
    case = bench_filter(order=4, turns=0, quality=300, noise=1e-4)
    s = case.sweep.s * [[1, 0], [gain, 0]]
    s[:, 1, 0] *= np.exp(-2j * np.pi * case.sweep.frequency * delay)
    assert failed(synth.extract(replace(case.sweep, s=s), **case.hints)) == {"port terms": code}


@pytest.mark.parametrize("fractional", [0.1, 0.25, 0.45])
def test_wide_bands_of_coupled_lc_resonators(fractional):
    """Five parallel resonators with capacitors between them, which no constant matrix describes exactly."""
    g = np.array([1, 0.9732, 1.3723, 1.8032, 1.3723, 0.9732, 1])
    omega = np.linspace(max(1 - 3 * fractional, 0.05), 1 + 4 * fractional, 801)
    total, links = g[1] / fractional, g[1] / np.sqrt(g[1:5] * g[2:6])
    capacitance = total * np.eye(5) - np.diag(links, 1) - np.diag(links, -1)
    nodes = 1j * omega[:, None, None] * capacitance + total * np.eye(5) / (1j * omega[:, None, None])
    s = 2 * np.linalg.inv(nodes + np.diag([1, 0, 0, 0, 1]) + 0.005 * total * np.eye(5))[:, ::4, ::4] - np.eye(
        2
    )
    fit = synth.extract(synth.Sweep(1e8 * omega, s))
    assert fit.passed and fit.matrix.order == 5


def test_a_sweep_twenty_times_wider_than_the_band():
    case = imperfect(bench_filter(order=7, cross=[(3, 5)], lowpass=np.linspace(-20, 20, 1601)), floor=1e-5)
    fit = synth.extract(case.sweep)
    assert fit.passed and fit.matrix.order == 7


@pytest.mark.parametrize("points", [41, 101])
def test_too_few_points_in_the_band_are_named_as_the_cause(points):
    sweep = bench_filter(order=8, turns=0.1, lowpass=np.linspace(-20, 20, points)).sweep
    try:
        said = set(failed(synth.extract(sweep)).values())
    except synth.InputError as error:
        said = {error.finding.code}
    assert said in ({"coarse-sweep"}, {"too-few-points-in-band"})

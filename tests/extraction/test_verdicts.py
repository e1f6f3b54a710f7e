"""Errors are honest, doubts are told, and what is no band-pass filter is refused."""

from dataclasses import replace

import numpy as np
import pytest
from extraction.filters import bench_filter, deviations, random_filter

import synth
from synth.coupling.rotations import distance

FREQUENCY = np.linspace(1e7, 4e9, 400)


def two_port(s11, s21, s12=None):
    entries = np.broadcast_arrays(s11, s21 if s12 is None else s12, s21, s11, FREQUENCY)[:4]
    return synth.Sweep(FREQUENCY, np.stack(entries, -1).reshape(-1, 2, 2))


def butterworth(s):
    return two_port(s**3 / (s**3 + 2 * s**2 + 2 * s + 1), 1 / (s**3 + 2 * s**2 + 2 * s + 1))


LINE = np.exp(-2j * np.pi * FREQUENCY * 1e-9)
NOTCH = 1 / (1 + 1j * (FREQUENCY - 2e9) / 5e6)
NOISE = np.random.default_rng(0).normal(0, 0.1, (400, 2, 2, 2)) @ [1, 1j]
OTHERS = {
    "low-pass.*synth.ladder": butterworth(1j * FREQUENCY / 1e9),
    "high-pass.*synth.ladder": butterworth(1e9 / (1j * FREQUENCY)),
    "band-stop.*synth.ladder": butterworth(5 / (1j * (FREQUENCY / 0.505e9 - 0.505e9 / FREQUENCY))),
    "amplifier.*synth.fit": two_port(0.1, 10 * LINE, 0.01),
    "isolator": two_port(0.1, 0.9 * LINE, 0.02),
    "through line.*synth.fit": two_port(0.01, LINE),
    "through line": two_port(0, LINE),
    "by 24 dB at 2 GHz.*notch.*S11 and S21": two_port(0, 1 - 0.937 * NOTCH),
    "noise": synth.Sweep(FREQUENCY, NOISE),
}


@pytest.mark.parametrize("message", OTHERS)
@pytest.mark.parametrize("hints", [{}, {"order": 3, "f0": 1.5e9, "bw": 3e8}], ids=["alone", "hinted"])
def test_other_devices_are_refused(message, hints):
    with pytest.raises(synth.InputError, match=message):
        synth.extract(OTHERS[message], **hints)


@pytest.mark.parametrize(
    "options",
    [
        {"order": 0},
        {"order": 31},
        {"bw": -1.0},
        {"f0": np.nan},
        {"limit": 0},
        {"topology": ""},
        {"start": "m.json"},
    ],
    ids=str,
)
def test_bad_arguments(options):
    with pytest.raises(synth.InputError):
        synth.extract(synth.example(), **options)


def test_95_percent_intervals_cover_the_truth():
    entries, qualities, largest = [], [], []
    for seed in range(30):
        case = bench_filter(seed, order=4, cross=[(1, 4)], lowpass=np.linspace(-3, 3, 201))
        fit = synth.extract(case.sweep, **case.hints)
        entries.extend(np.divide(*deviations(fit, case)))
        largest.append(fit.matrix.uncertainty.max())
        qualities.extend(abs(fit.matrix.unloaded_q - case.matrix.unloaded_q) / fit.unloaded_q_uncertainty)
    assert np.mean(np.less(entries, 1.96)) > 0.93 and np.median(largest) < 5e-3
    assert np.mean(np.less(qualities, 1.96)) > 0.9


def test_model_error_does_not_average_out():
    cases = (
        bench_filter(slopes=0.03, noise=1e-5, lowpass=np.linspace(-3, 3, points)) for points in (200, 800)
    )
    few, many = (synth.extract(case.sweep, **case.hints).matrix.uncertainty.max() for case in cases)
    assert many > 0.8 * few > 1e-4


@pytest.mark.parametrize("size, passes", [(0.01, True), (0.1, False)])
def test_a_stray_coupling_is_named(size, passes):
    design = synth.design(order=6, return_loss=20, f0=1e9, bw=2e7)
    values, frequency = design.values.copy(), np.linspace(0.96e9, 1.04e9, 301)
    values[2, 5] = values[5, 2] = size
    s = synth.CouplingMatrix(values, 1e9, 2e7, unloaded_q=3000).response(frequency)
    fit = synth.extract(synth.Sweep(frequency, s), order=6, f0=1e9, bw=2e7, topology="inline")
    assert fit.passed == passes and any("stray coupling 2-5" in note for note in fit.notes)


@pytest.mark.parametrize("order", [5, 7])
def test_a_wrong_order_fails_and_names_the_right_one(order):
    fit = synth.extract(synth.example(), order=order, f0=1.95e9, bw=60e6)
    assert not fit.passed and "`order=6`" in fit.checks[-1].advice


def test_an_order_that_the_data_cannot_settle_fails():
    fit = synth.extract(random_filter(22).sweep)
    assert not fit.passed and "Give `order`" in fit.checks[-1].advice


def test_spare_couplings_are_undetermined():
    case = bench_filter(order=4, cross=[(1, 3)])
    fit = synth.extract(case.sweep, **case.hints | {"topology": "inline+1-3,2-4"})
    assert np.isinf(fit.matrix.uncertainty[2, 4]) and fit.matrix.uncertainty[0, 1] < 1e-3
    assert any(note.code == "continuum" for note in fit.notes)


def test_all_solutions_are_found_and_near_picks_one():
    case = bench_filter(1, cross=[(1, 3), (4, 6)], quality=np.inf)
    fit = synth.extract(case.sweep, **case.hints)
    assert len(fit.solutions) == 2 and any("not unique" in note for note in fit.notes)
    assert min(distance(each.values, case.matrix.values) for each in fit.solutions) < 0.01
    for each in fit.solutions:
        assert distance(synth.extract(case.sweep, near=each).matrix.values, each.values) < 0.01


def test_the_ports_are_not_told_apart():
    case = bench_filter(7, order=5)
    forward = synth.extract(case.sweep, **case.hints)
    backward = synth.extract(replace(case.sweep, s=case.sweep.s[:, ::-1, ::-1]).to_network(), **case.hints)
    assert np.allclose(backward.matrix.values[::-1, ::-1], forward.matrix.values, atol=1e-5)


@pytest.mark.parametrize("fault", ["spike", "ripple"])
def test_faults_of_the_measurement_are_no_resonators(fault):
    sweep = synth.example()
    s = sweep.s.copy()
    if fault == "spike":
        s[400] += 0.2
    else:
        s += 0.005 * np.exp(-2j * np.pi * sweep.frequency * 2e-8)[:, None, None] * np.eye(2)
    assert synth.extract(replace(sweep, s=s)).matrix.order == 6
    assert synth.extract(replace(sweep, s=s), order=6, f0=1.95e9, bw=6e7, topology="inline+2-5").passed


def test_exact_one_path_data_leaves_the_far_coupling_to_the_prior():
    """The far port's loss and the last resonator's look alike in S11 and S21, even without noise."""
    case = bench_filter(order=5, noise=0)
    fit = synth.extract(replace(case.sweep, s=case.sweep.s * [[1, 0], [1, 0]]), **case.hints)
    miss, error = abs(fit.matrix.values - case.matrix.values)[5, 6], fit.matrix.uncertainty[5, 6]
    assert 1e-5 < miss < 2 * error < 0.2 and fit.matrix.uncertainty[0, 1] < error / 2

"""The order, the weights, and what a fit says about itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rational.networks import distance, line, measured, random_model
from support import real_data

import synth
from synth import InputError, Sweep, fit
from synth.data.arrays import rms
from synth.rational.methods import METHODS

TRUTH = random_model(1, order=8)


@given(seed=st.integers(0, 10**6), ports=st.integers(1, 3), order=st.integers(1, 16))
def test_exact_data_gives_its_own_order_and_a_minimal_state_space(seed, ports, order):
    model = fit(measured(random_model(seed, ports=ports, order=order, rank=1), 101))
    assert model.order == len(model.state_space().a) == order
    assert model.rms < 1e-11


@pytest.mark.parametrize("noise", [1e-7, 1e-4, 3e-3])
def test_the_order_stops_at_the_noise_floor(noise):
    model = fit(measured(TRUTH, noise=noise))
    assert model.order == 8
    assert model.rms == pytest.approx(noise, rel=0.06)


def test_a_looser_limit_takes_fewer_poles():
    loose, tight = (fit(line(3e-9, 101), limit=limit) for limit in (1e-2, 1e-6))
    assert loose.order < tight.order
    assert 1e-6 < loose.rms <= 1e-2
    assert tight.rms <= 1e-6
    assert fit(line(3e-9, 101), order=loose.order - 1).rms > 1e-2


def test_a_limit_below_the_noise_fails_and_keeps_the_best_model():
    model = fit(measured(TRUTH, noise=1e-3), limit=1e-5)
    assert not model.passed
    assert "noise" in model.checks[0].advice
    assert distance(model.poles, TRUTH.poles) < 1e-3


def test_a_long_delay_from_dc_is_right_between_the_samples():
    model, dense = fit(line(25e-9, 201), limit=1e-4), line(25e-9, 1001)
    assert abs(model.response(dense.frequency) - dense.s).max() < 2e-3


def test_many_weak_resonances_are_not_taken_for_the_floor():
    sweep = measured(random_model(0, ports=1, order=50, gain=0.004), 1500, noise=1e-5)
    assert fit(Sweep(sweep.frequency, sweep.s - 0.9)).order == 50


def test_a_resonance_that_a_thinned_sweep_misses_is_found():
    sweep = measured(TRUTH, 4001, noise=1e-4)
    notch = 0.02 / (1 + 1j * (sweep.frequency - 6.004e8) / 2e5)
    model = fit(Sweep(sweep.frequency, sweep.s + notch[:, None, None]))
    assert model.order == 10
    assert model.rms < 1.05e-4


def test_a_weight_of_zero_hides_a_damaged_band():
    sweep = measured(TRUTH)
    damaged = Sweep(sweep.frequency, np.where((sweep.frequency > 8.02e8)[:, None, None], 0.5, sweep.s))
    for weights in ("802MHz:inf:0", sweep.frequency <= 8.02e8):
        model = fit(damaged, weights=weights)
        assert model.response(sweep.frequency) == pytest.approx(sweep.s, abs=1e-9)
        assert model.passed
        assert model.rms > 0.1


@pytest.mark.parametrize("method", ["vector", "forsythe"])
def test_relative_weights_favour_small_entries(method):
    sweep = line(3e-9, 101)
    uneven = Sweep(sweep.frequency, sweep.s * 0.01 + np.eye(2) * line(5e-9, 101).s[:, :1, 1:] * 0.5)
    scaled = Sweep(sweep.frequency, uneven.s * (0.01 + sweep.frequency / 1e9)[:, None, None] ** 2)
    plain, relative = (fit(scaled, order=12, method=method, weights=w) for w in (None, "relative"))
    errors = [
        rms((m.response(sweep.frequency) - scaled.s) / np.hypot(abs(scaled.s), 1e-3))
        for m in (plain, relative)
    ]
    assert errors[1] < errors[0] / 2


def test_notes_tell_of_data_that_no_passive_reciprocal_network_has():
    notes = " ".join(fit(Sweep([0, 1, 2], np.tile([[0.1j, 0], [2, 0.1]], (3, 1, 1)))).notes)
    assert all(words in notes for words in ("not passive", "not reciprocal", "imaginary part of 0.1 at DC"))
    assert fit(line(1e-9, 51)).notes == ()


def test_notes_tell_when_the_samples_cannot_confirm_the_model():
    notes = " ".join(fit(measured(TRUTH, 6), order=8).notes)
    assert "6 frequencies are few for 8 poles" in notes
    assert "narrower than the frequency step" in notes


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0, 0.5])
def test_a_constant_needs_no_poles_and_survives_being_given_some(method, value):
    sweep = Sweep([0, 1, 2, 3], np.full((4, 1, 1), value))
    assert fit(sweep, method=method).order == 0
    assert fit(sweep, method=method, order=2).rms < 1e-9


def test_a_network_is_taken_and_progress_is_told():
    steps = []
    model = fit(measured(TRUTH, low=1e6).to_network(), progress=lambda done, total: steps.append(done))
    assert model.order == 8
    assert len(steps) > 3


@pytest.mark.parametrize(
    "options",
    [
        *({"order": order} for order in (0, -2, 2.5, True, 10**9)),
        *({"limit": limit} for limit in (0, -1, np.nan, np.inf, "1e-3")),
        *({"weights": text} for text in ("", "loud", "1:2", "0:inf:0", "0:inf:nan", "5GHz:6GHz:2")),
        *({"weights": values} for values in ([1, 2], -np.ones(201), np.ones(201) * 1j)),
        {"method": "prony"},
        {"derivatives": "steep"},
    ],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        fit(measured(TRUTH), **options)


def test_one_point_is_refused():
    with pytest.raises(InputError, match="two frequencies"):
        fit(Sweep([1e9], [[[0.5]]]))


@pytest.mark.parametrize("name, order", [("lc3-bandpass", 6), ("lc5-lowpass", 5)])
def test_lumped_filters_have_one_state_for_each_element(name, order):
    model = fit(synth.read(real_data(f"lumped/{name}.s2p")))
    assert len(model.state_space().a) == order
    assert model.rms < 1e-9


@pytest.mark.parametrize(
    "backward, noise, told", [(1, 2e-2, False), (1.003, 0, False), (1.03, 1e-4, True), (0, 2e-2, True)]
)
def test_noise_and_calibration_are_not_called_non_reciprocal(backward, noise, told):
    scatter = np.random.default_rng(0).normal(size=(200, 2, 2, 2)) @ [noise, 1j * noise]
    sweep = Sweep(np.linspace(1e6, 1e9, 200), np.array([[0, 0.5 * backward], [0.5, 0]]) + scatter)
    assert ("not reciprocal" in " ".join(fit(sweep, order=1).notes)) == told


def test_derivatives_that_are_missed_are_told_of():
    sweep = measured(TRUTH, 41)
    slope = (TRUTH.response(sweep.frequency + 1e3) - TRUTH.response(sweep.frequency - 1e3)) / 2e3
    for unit, told in ((1, False), (1e9, True)):  # Per hertz, and per gigahertz.
        notes = fit(sweep, order=8, derivatives=unit * slope).notes
        assert ("does not follow the derivatives" in " ".join(notes)) == told


@pytest.mark.parametrize("top", [1e-200, 1e200])
def test_frequencies_that_no_circuit_has_are_refused(top):
    with pytest.raises(InputError, match="Check its unit"):
        fit(Sweep([top / 2, top], np.zeros((2, 1, 1))))

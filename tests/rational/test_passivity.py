"""The exact test of passivity, and its enforcement."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from rational.networks import line, measured, random_model
from support import real_data

import synth
from synth import RationalModel, Sweep, fit

WIDE = np.r_[np.linspace(0, 3e9, 3001), np.geomspace(3e9, 1e14, 200)]


def gains(model, frequency=WIDE):
    return np.linalg.norm(model.response(frequency), 2, axis=(1, 2))


def resonator(peak, q):
    """peak (s/Q) / (s² + s/Q + 1), at 1 rad/s."""
    poles = np.roots([1, 1 / q, 1])
    return RationalModel(
        poles, (peak * poles / q / (poles - poles[::-1])).reshape(2, 1, 1), [[0]], 50, (0, 1)
    )


@pytest.mark.parametrize("peak, q", [(2, 3), (1.001, 100), (1.00001, 1e6)])
def test_the_band_of_a_resonator_is_the_closed_form(peak, q):
    [band] = resonator(peak, q).violations
    assert 2 * np.pi * (band.high - band.low) == pytest.approx(np.sqrt(peak**2 - 1) / q, rel=1e-4)
    assert 2 * np.pi * band.frequency == pytest.approx(1, rel=1e-4 / q)
    assert band.gain == pytest.approx(peak, rel=1e-9)
    assert resonator(1, q).passive


def test_bands_can_reach_dc_and_infinity():
    [low] = RationalModel([-1], [[[2]]], [[0]], 50, (0, 1)).violations
    [high] = RationalModel([-1], [[[-2]]], [[2]], 50, (0, 1)).violations
    assert (low.low, low.high * 2 * np.pi, low.gain) == pytest.approx((0, 3**0.5, 2))
    assert (high.low * 2 * np.pi, high.high, high.frequency) == pytest.approx((3**-0.5, np.inf, np.inf))


def test_a_lossless_model_is_passive_and_a_little_gain_is_not():
    def all_pass(gain):
        return RationalModel([-1], [[[-2 * gain]]], [[gain]], 50, (0, 1))

    assert all_pass(1).passive
    assert [(band.low, band.high) for band in all_pass(1 + 1e-7).violations] == [(0, np.inf)]


def test_a_direct_term_of_one_does_not_hide_a_violation():
    bump = resonator(0.01, 1000)
    [band] = RationalModel(bump.poles, bump.residues, [[1]], 50, (0, 1)).violations
    assert band.gain == pytest.approx(1.01)


def test_the_peak_of_a_sharp_resonance_inside_a_wide_band_is_found():
    wide, sharp = resonator(2, 1), resonator(1, 1e7)
    poles, residues = np.r_[wide.poles, 1.3 * sharp.poles], np.r_[wide.residues, 1.3 * sharp.residues]
    model = RationalModel(poles, residues, [[0]], 50, (0, 1))
    dense = gains(model, 1.3 / (2 * np.pi) * (1 + np.linspace(-1e-7, 1e-7, 100_001)))
    assert max(band.gain for band in model.violations) == pytest.approx(dense.max(), abs=1e-8)


@given(seed=st.integers(0, 10**6), ports=st.integers(1, 3), order=st.integers(1, 9))
@example(seed=999, ports=3, order=6)  # The highest sample has a copy one rounding away.
def test_the_bands_agree_with_a_dense_sweep(seed, ports, order):
    model = random_model(seed, ports=ports, order=order, gain=0.9)
    dense, listed = gains(model), np.zeros(len(WIDE), bool)
    for band in model.violations:
        inside = (band.low <= WIDE) & (band.high >= WIDE)
        assert dense[inside].max(initial=1) <= band.gain + 1e-9
        listed |= inside
    assert (listed == (dense > 1 + 1e-9)).all()


@pytest.mark.parametrize("seed", range(4))
def test_enforcement_beats_scaling_the_model_down(seed):
    shape = random_model(seed, ports=1 + seed % 3)
    scale = 1.02 / gains(shape).max()
    sweep = measured(
        RationalModel(shape.poles, scale * shape.residues, scale * shape.constant, 50, (0, 1e9)), 81
    )
    model = fit(sweep, passive=True)
    assert model.passive
    assert gains(model).max() <= 1 + 1e-9
    assert model.rms < 0.7 * 0.02 * np.sqrt(np.mean(abs(sweep.s) ** 2))
    assert "not passive" in model.notes[0]


@pytest.fixture(scope="module")
def narrow():
    """A lossless filter behind cables, with noise: its free fit has gain, in the band and far from it."""
    frequency = np.linspace(0.97e9, 1.03e9, 201)
    s = synth.design(order=4, return_loss=20, f0=1e9, bw=1e7).response(frequency)
    noise = np.random.default_rng(0).normal(size=(201, 2, 2, 2)) @ [1e-4, 1e-4j]
    return Sweep(frequency, s * np.exp(-2j * np.pi * frequency * 4e-9)[:, None, None] + noise)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"order": 20},
        {"limit": 5e-4},
        {"method": "forsythe", "order": 24},
        {"weights": "0.99GHz:1.01GHz:3"},
    ],
    ids=str,
)
def test_a_narrow_band_keeps_its_accuracy(narrow, options):
    assert not fit(narrow, **options).passive
    model = fit(narrow, passive=True, **options)
    assert model.passed
    assert gains(model).max() <= 1 + 1e-9
    assert model.rms < 5e-4
    assert model.order == options.get("order", model.order)


def test_weights_for_each_entry_can_be_enforced():
    sweep = line(2e-9, 61, loss=1.001)
    model = fit(Sweep(sweep.frequency[1:], sweep.s[1:]), passive=True, weights="relative")
    assert model.passive
    assert model.rms < 2e-3


def test_a_passive_fit_is_left_alone():
    assert fit(measured(random_model(0)), passive=True).rms < 1e-13


def test_data_that_is_not_causal_fails_and_is_not_met_point_by_point():
    sweep = measured(random_model(0, ports=1, order=3), 61)
    model = fit(Sweep(sweep.frequency, sweep.s.conj()), passive=True)
    assert model.passive
    assert not model.passed
    assert model.order < 20
    assert model.unattainable == ()


def test_an_amplifier_fails_and_is_told_why():
    model = fit(line(1e-9, 41, loss=2), passive=True)
    assert model.passive
    assert not model.passed
    assert "themselves have gain" in model.checks[0].advice


@pytest.mark.parametrize(
    "name, limit",
    [
        ("bandpass/ku10-tuned.s2p", 6e-4),
        ("bandpass/stripline6.s2p", 1.1e-3),
        ("formats/agilent_e5071b.s4p", 1.2e-3),
    ],
)
def test_measured_networks(name, limit):
    model = fit(synth.read(real_data(name)), passive=True)
    assert model.passive
    assert model.rms < limit

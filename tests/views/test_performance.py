"""The table of insertion loss, return loss, bandwidth and rejection, against closed forms."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal

from synth.data.arrays import complex_noise
from synth.data.mask import Requirement
from synth.data.sweep import Sweep
from synth.views.responses import response_plots

ORDER, RIPPLE_DB = 5, 0.1
EPSILON = np.sqrt(10 ** (RIPPLE_DB / 10) - 1)
RETURN_LOSS = 10 * np.log10(1 + EPSILON**-2)
F0, BW = 1e9, 5e7
AROUND = np.linspace(0.9e9, 1.1e9, 2001)


def chebyshev_reach(loss_db):
    """The Ω at which a Chebyshev filter has lost so much."""
    return np.cosh(np.arccosh(np.sqrt(10 ** (loss_db / 10) - 1) / EPSILON) / ORDER)


def lowpass(frequency):
    return (frequency / F0 - F0 / frequency) * F0 / BW


def hertz(omega):
    half = omega * BW / 2
    return half + np.hypot(half, F0)


def two_port(frequency, omega, prototype=None, loss_db=0.0, noise=0.0, seed=0):
    """A symmetric filter with SciPy's transmission, behind a pad."""
    through = signal.freqs_zpk(*prototype or signal.cheb1ap(ORDER, RIPPLE_DB), omega)[1]
    reflection = np.sqrt(np.maximum(1 - abs(through) ** 2, 0))
    s = np.moveaxis([[reflection, through], [through, reflection]], 2, 0) * 10 ** (-loss_db / 20)
    return Sweep(frequency, s + complex_noise(np.random.default_rng(seed), noise, s.shape))


def figures(sweep, limits=()):
    return dict(response_plots({"": sweep}, limits)[0].tables[0].rows)


def numbers(text):
    """The numbers in a cell, with frequencies in hertz."""
    scale = {"G": 1e9, "M": 1e6, "k": 1e3}.get("".join(re.findall(r"(\w)Hz", text)), 1)
    return [float(x) * (1 if unit else scale) for x, unit in re.findall(r"([\d.]+)( dB)?", text)]


def near(*expected, within):
    return pytest.approx(list(expected), abs=within)


def test_a_band_pass_filter_has_the_chebyshev_figures():
    found, edge = figures(two_port(AROUND, lowpass(AROUND), loss_db=1.5)), chebyshev_reach(3)
    assert numbers(found["Passband"]) == near(hertz(-1), hertz(1), within=2e4)
    assert found["Insertion loss, least"] == "1.50 dB" and found["Insertion loss, worst"] == "1.60 dB"
    assert numbers(found["Return loss, worst"]) == near(RETURN_LOSS + 1.5, within=0.06)
    assert numbers(found["Lower 3 dB edge"]) == near(hertz(-edge), within=1e4)
    assert numbers(found["Upper 3 dB edge"]) == near(hertz(edge), within=1e4)
    assert numbers(found["3 dB bandwidth"]) == near(BW * edge, within=1e4)
    loss, place = numbers(found["Rejection above"])
    assert chebyshev_reach(loss - 1.5) == pytest.approx(lowpass(1.1e9), rel=2e-3) and place == 1.1e9
    assert "end of the sweep" in found["Rejection above"]


@given(st.integers(4, 8), st.floats(30, 60))
def test_an_elliptic_filters_rejection_is_that_of_its_lobes(order, rejection):
    frequency = np.linspace(0.7e9, 1.4e9, 7001)
    found = figures(two_port(frequency, lowpass(frequency), signal.ellipap(order, RIPPLE_DB, rejection)))
    for side in ("below", "above"):
        assert numbers(found[f"Rejection {side}"])[0] == pytest.approx(rejection, abs=0.1)
    assert numbers(found["Return loss, worst"]) == near(RETURN_LOSS, within=0.06)


def test_a_low_pass_has_a_cut_off_and_a_high_pass_no_upper_edge():
    frequency = np.linspace(1e6, 3e9, 3000)
    low, high = (figures(two_port(frequency, omega)) for omega in (frequency / F0, -F0 / frequency))
    assert numbers(low["3 dB cut-off"]) == near(F0 * chebyshev_reach(3), within=1e6)
    assert numbers(low["Passband"]) == near(1e6, F0, within=1e6) and "Rejection below" not in low
    assert numbers(high["Lower 3 dB edge"]) == near(F0 / chebyshev_reach(3), within=1e6)
    assert high["Upper 3 dB edge"] == "not in the sweep" and high["3 dB bandwidth"].startswith("> ")
    assert "Rejection above" not in high
    for found in (low, high):
        assert numbers(found["Return loss, worst"]) == near(RETURN_LOSS, within=0.06)


def test_a_band_stop_filter_has_the_widths_of_its_notch():
    frequency = AROUND + 1e3
    found = figures(two_port(frequency, -1 / lowpass(frequency)))
    for depth in (3, 20):
        width = numbers(found[f"{depth} dB width of the stopband"])
        assert width == near(BW / chebyshev_reach(depth), within=2e4)
    assert numbers(found["Lower side: passband"]) == near(0.9e9, hertz(-1), within=2e4)
    assert numbers(found["Upper side: return loss, worst"]) == near(RETURN_LOSS, within=0.06)
    assert found["Rejection"].startswith("> 140") and "noise" not in found["Rejection"]


def test_a_shallow_notch_is_still_a_notch():
    through = 1 - 0.5 / (1 + 1j * lowpass(AROUND) * 20)
    found = figures(Sweep(AROUND, through[:, None, None] * np.array([[0, 1], [1, 0]])))
    assert numbers(found["Rejection"]) == near(6.0, F0, within=0.05)
    assert found["20 dB width of the stopband"] == "not reached"


def test_each_band_of_a_dual_band_filter_has_its_own_figures():
    def omega(x):
        return 2 * (x - 0.5 / x)

    found = figures(two_port(AROUND + 1e3, omega(lowpass(AROUND + 1e3))))
    low, high = (optimize.brentq(lambda x, y=y: omega(x) - y * chebyshev_reach(3), 0.1, 3) for y in (-1, 1))
    assert numbers(found["Band 1: lower 3 dB edge"]) == near(hertz(-high), within=2e4)
    assert numbers(found["Band 2: 3 dB bandwidth"]) == near(hertz(high) - hertz(low), within=2e4)
    assert numbers(found["Band 2: passband"]) == near(hertz(0.5), hertz(1), within=2e4)
    assert "Rejection between bands 1 and 2" in found


def test_an_edge_that_the_sweep_does_not_reach_is_not_made_up():
    frequency = np.linspace(0.9e9, 1.01e9, 1101)
    limits = [Requirement("pass", 0.98e9, 1.02e9, 1), Requirement("stop", 1.1e9, np.inf, 40)]
    found = figures(two_port(frequency, lowpass(frequency)), limits)
    assert found["Upper 3 dB edge"] == found["Rejection, from 1.1 GHz"] == "not in the sweep"
    assert found["3 dB bandwidth"].startswith("> ")
    assert found["Insertion loss, worst"] == "0.10 dB (partly swept)"


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_not_taken_for_rejection_or_for_ripple(seed):
    sweep = two_port(AROUND, lowpass(AROUND), noise=10 ** (-45 / 20), seed=seed)
    found, masked = figures(sweep), figures(sweep, [Requirement("stop", 1.08e9, 1.1e9, 50)])
    for text in (found["Rejection below"], found["Rejection above"], masked["Rejection, 1.08 to 1.1 GHz"]):
        assert text.endswith("(noise floor)") and 33 <= numbers(text)[0] <= 45
    assert numbers(found["Return loss, worst"]) == near(RETURN_LOSS, within=0.8)
    assert numbers(found["Passband"]) == near(hertz(-1), hertz(1), within=3e5)


def test_a_skirt_that_just_meets_the_noise_is_not_promised_deeper_than_it_is():
    true = abs(two_port(AROUND, lowpass(AROUND)).s[-1, 1, 0])
    for seed in range(20):
        text = figures(two_port(AROUND, lowpass(AROUND), noise=true / 3, seed=seed))["Rejection above"]
        assert "noise floor" not in text or numbers(text)[0] <= -20 * np.log10(true)


def test_a_lobe_above_the_noise_is_reported():
    sweep = two_port(AROUND, lowpass(AROUND), signal.ellipap(ORDER, RIPPLE_DB, 40), noise=1e-4)
    assert numbers(figures(sweep)["Rejection above"])[0] == pytest.approx(40, abs=0.3)


def test_a_stop_band_counts_its_edges_between_the_samples():
    found = figures(two_port(AROUND, lowpass(AROUND)), [Requirement("stop", 1.05005e9, 1.1e9, 30)])
    loss = numbers(found["Rejection, 1.05005 to 1.1 GHz"])[0]
    assert chebyshev_reach(loss) == pytest.approx(lowpass(1.05005e9), rel=1e-3)


def test_what_was_not_measured_has_no_figure():
    s = two_port(AROUND, lowpass(AROUND)).s
    whole, one_path = figures(Sweep(AROUND, s)), figures(Sweep(AROUND, s * [[1, 0], [1, 0]]))
    assert one_path == whole == figures(Sweep(AROUND, s * [[0, 1], [0, 1]]))
    one_port = figures(Sweep(AROUND, s[:, :1, :1]))
    assert not [label for label in one_port if "Insertion" in label or "Rejection" in label]
    assert one_port["Return loss, worst"] == whole["Return loss, worst"]
    width = BW * chebyshev_reach(-10 * np.log10(0.9))
    assert numbers(one_port["Width at 10 dB return loss"]) == near(width, within=2e4)
    alone = figures(Sweep(AROUND, s * [[0, 0], [1, 0]]))
    assert "Return loss, worst" not in alone and alone["Passband"].endswith("(inner half)")


def test_the_worse_port_sets_the_return_loss():
    s = two_port(AROUND, lowpass(AROUND)).s * [[0.5, 1], [1, 1]]
    assert numbers(figures(Sweep(AROUND, s))["Return loss, worst"]) == near(RETURN_LOSS, within=0.06)


def test_sweeps_stand_side_by_side():
    curves = {
        name: two_port(AROUND, lowpass(AROUND), loss_db=k)
        for k, name in enumerate(["data", "model", "SPICE"], 1)
    }
    [table] = response_plots(curves)[0].tables
    assert table.columns == ["", "Data", "Model"]
    assert ["Insertion loss, least", "1.00 dB", "2.00 dB"] in table.rows


def test_the_return_loss_counts_at_a_bands_edge_between_two_points():
    frequency, high = np.linspace(0.9e9, 1.1e9, 201), hertz(1.03)
    limits = [Requirement("return loss", hertz(-0.9), high, 15)]
    exact = -20 * np.log10(abs(two_port(np.array([high]), np.array([1.03])).s[0, 0, 0]))
    shown = figures(two_port(frequency, lowpass(frequency)), limits)["Return loss, worst"]
    assert numbers(shown)[0] == pytest.approx(exact, abs=0.2) and exact < RETURN_LOSS - 3

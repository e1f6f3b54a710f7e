"""Elliptic, inverse Chebyshev, Butterworth and Bessel ladders, against SciPy's filters and the tables."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ladders.test_design import INF, MASKS, design, nodal_margins
from scipy import signal

import synth

OMEGA = np.geomspace(0.02, 30, 200)


def low_pass(response, ripple, edge, depth, **options):
    """In radians a second and 1 Ω, as SciPy and the tables have it."""
    hertz = 1 / (2 * math.pi)
    options = {"z0": 1, "margin_in": "stop", "response": response, **options}
    return design([(0, hertz, ripple)], [(edge * hertz, INF, depth)], **options)


def gain(found, omega=OMEGA):
    return found.response(omega / (2 * math.pi))[:, 1, 0]


def peer(zpk):
    return signal.freqs_zpk(*zpk, OMEGA)[1]


def codes(found):
    return [note.code for note in found.notes]


@pytest.mark.parametrize(("order", "edge"), [(3, 3), (7, 1.3), (13, 1.02)])
def test_an_odd_elliptic_ladder_is_scipys(order, edge):
    found = low_pass("elliptic", 0.1, edge, 30, order=order)
    depth = 30 + found.bands[1].margin_db
    assert gain(found) == pytest.approx(
        peer(signal.ellip(order, 0.1, depth, 1, analog=True, output="zpk")), abs=1e-7
    )
    assert len(found.zeros) == order // 2 and found.parts[0].position == "shunt"


def test_an_inverse_chebyshev_ladder_is_scipys():
    found = low_pass("inverse-chebyshev", 0.5, 2, 50, order=7)
    zpk = signal.cheby2(7, 50 + found.bands[1].margin_db, 2, analog=True, output="zpk")
    assert gain(found) == pytest.approx(peer(zpk), abs=1e-7)


@pytest.mark.parametrize("order", [2, 5, 12])
@pytest.mark.parametrize("load", [1, 0.4])
def test_butterworths_and_bessels_are_scipys_but_for_the_mismatch(order, load):
    passed = 2 * math.sqrt(load) / (1 + load)
    half_power = -20 * math.log10(passed / math.sqrt(2))
    for response, zpk in (
        ("butterworth", signal.butter(order, 1, analog=True, output="zpk")),
        ("bessel", signal.bessel(order, 1, analog=True, output="zpk", norm="mag")),
    ):
        found = low_pass(response, half_power, 10, 20, order=order, load=load)
        assert gain(found) == pytest.approx(passed * peer(zpk), abs=1e-7)


def test_the_tables_values():
    half_power = 10 * math.log10(2)
    assert low_pass("butterworth", half_power, 2, 30).prototype == pytest.approx(
        [0.618, 1.618, 2, 1.618, 0.618], abs=1e-4
    )
    bessel = low_pass("bessel", half_power, 5, 20, order=3).prototype
    assert sorted(bessel) == pytest.approx([0.3374, 0.9705, 2.2034], abs=1e-4)


@settings(max_examples=12)
@given(st.floats(0.05, 2), st.floats(40, 80), st.floats(1.05, 3))
def test_the_elliptic_order_is_scipys_or_the_next_odd_one(ripple, depth, edge):
    found = low_pass("elliptic", ripple, edge, depth, margin_in="both")
    least = signal.ellipord(1, edge, ripple, depth, analog=True)[0]
    assert least <= found.order <= least | 1
    assert found.z0 == (1, 1) and found.passed and min(part.value for part in found.parts) > 0


@pytest.mark.parametrize("response", ["elliptic", "inverse-chebyshev", "butterworth"])
@pytest.mark.parametrize("kind", ["lowpass", "highpass", "bandpass", "bandstop"])
def test_each_kind_keeps_its_mask_with_slack_in_every_band(kind, response):
    found = design(*MASKS[kind], response=response)
    assert min(part.value for part in found.parts) > 0 and nodal_margins(found).min() > 0
    assert nodal_margins(found) == pytest.approx([band.margin_db for band in found.bands], abs=0.02)
    assert abs(found.response([*found.zeros, 1e8])[:-1, 1, 0]).max(initial=0) < 1e-9
    assert not design(*MASKS[kind], response=response, order=found.order - 1).passed


def test_an_even_order_ripples_equally_between_equal_terminations():
    found = low_pass("elliptic", 0.2, 1.5, 40, order=6)
    for omega, sign, level in (
        (np.linspace(1e-3, 0.999, 4000), 1, 0.2),
        (np.geomspace(1.501, 50, 4000), -1, 40 + found.bands[1].margin_db),
    ):
        loss = -20 * np.log10(abs(gain(found, omega)))
        assert loss[signal.argrelmax(sign * loss)] == pytest.approx([level] * 2, rel=1e-4)
    assert found.z0 == (1, 1) and abs(gain(found, np.array([1e-6]))) == pytest.approx(1)
    assert low_pass("elliptic", 0.2, 1.5, 40, order=6, load="free").margin_db > found.margin_db


def test_the_zeros_follow_a_stepped_mask():
    found = design([(0, 30e6, 0.1)], [(36e6, INF, 30), (60e6, INF, 70)], response="elliptic")
    assert found.order == 7 < signal.ellipord(30, 36, 0.1, 70, analog=True)[0]
    assert nodal_margins(found).min() > 0 and all(band.binds for band in found.bands)


def test_bessels_slack_is_shared_and_its_limit_is_told():
    assert nodal_margins(design([(0, 1e7, 3)], [(4e7, INF, 35)], response="bessel")).min() > 0.1
    with pytest.raises(synth.InputError, match="no Bessel response") as caught:
        design(*MASKS["lowpass"], response="bessel")
    assert design(*MASKS["lowpass"], **caught.value.finding.cures[0].arguments).passed


@pytest.mark.parametrize(
    ("response", "edge", "depth", "code"),
    [
        ("elliptic", 1.02, 20, "fewer-traps"),
        ("inverse-chebyshev", 1.5, 25, "order-raised-for-positive-parts"),
    ],
)
def test_a_negative_part_is_avoided_and_told(response, edge, depth, code):
    found = low_pass(response, 0.01, edge, depth, margin_in="both")
    assert code in codes(found)
    assert min(part.value for part in found.parts) > 0 and nodal_margins(found).min() > 0


def test_a_fixed_order_with_a_negative_part_misses_and_says_why():
    found = low_pass("inverse-chebyshev", 0.01, 1.5, 25, order=7)
    assert not found.passed and found.checks[0].advice.code == "negative-parts"


def test_an_elliptic_ladder_is_optimised_with_its_loss():
    found = design([(0, 30e6, 1)], [(36e6, INF, 60)], response="elliptic", inductor_q=90)
    assert found.passed and nodal_margins(found).min() > 0


def test_a_notch_at_one_frequency_has_ordinary_parts():
    found = design([(0, 80e6, 1), (120e6, INF, 1)], [(100e6, 100e6, 40)])
    assert found.order == 1 and all(1e-12 < part.value < 1e-6 for part in found.parts)


def test_a_long_all_pole_ladder_leads_to_an_elliptic_one(cli):
    mask = "--pass=0:30MHz:0.1dB", "--stop=36MHz:inf:60dB"
    done = cli("ladder", *mask, "--json").json
    better = cli(*done["next"][0], "--json").json
    assert (done["order"], better["order"], better["response"], better["passed"]) == (16, 9, "elliptic", True)
    assert len(better["zeros_hz"]) == 4
    refused = cli("ladder", *mask, "--max-order", 10, "--json").json
    assert refused["next"][1][-2:] == ["--response", "elliptic"]

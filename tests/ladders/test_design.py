"""Ladders from a mask, through the public function."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import cheb1ord

import synth
from synth.ladders.components import E_SERIES
from synth.simulate.nodal import solve

INF = math.inf
MASKS = {
    "lowpass": ([(0, 100e6, 0.5)], [(200e6, INF, 40)]),
    "highpass": ([(200e6, INF, 0.1)], [(0, 150e6, 40)]),
    "bandpass": ([(100e6, 150e6, 1)], [(0, 75e6, 20), (220e6, INF, 30)]),
    "bandstop": ([(0, 80e6, 0.1), (130e6, INF, 0.1)], [(95e6, 110e6, 60)]),
    "multiband": (
        [(100e6, 110e6, 0.1), (150e6, 180e6, 0.1)],
        [(0, 90e6, 30), (120e6, 140e6, 30), (2e8, INF, 40)],
    ),
}


def design(passes, stops, **options):
    return synth.ladder(pass_bands=passes, stop_bands=stops, **options)


def nodal_margins(found, points=400):
    """Each band's margin, from the nodal solve of the circuit graph."""
    graph, margins = synth.circuit_graph(found), []
    for band in found.bands:
        f = np.linspace(band.low or band.high / 1e4, band.high if band.high < INF else 5 * band.low, points)
        loss = -20 * np.log10(abs(solve(graph, f)[:, 1, 0]) + 1e-30)
        margins.append(band.loss_db - loss.max() if band.kind == "pass" else loss.min() - band.loss_db)
    return np.array(margins)


def test_the_papers_mask_needs_order_three():
    hertz = 1 / (2 * math.pi)
    passes = [(hertz, 1.5 * hertz, -20 * math.log10(0.96))]
    stops = [(0, 0.75 * hertz, 20), (2.2 * hertz, INF, -20 * math.log10(0.2))]
    found = design(passes, stops, z0=1, margin_in="stop")
    values = {part.name: part.value for part in found.parts}
    assert [values[name] for name in ("L1", "C2", "L3")] == pytest.approx(
        [2.877339, 2.254679, 2.877339], abs=1e-5
    )
    assert [values[f"L{k}"] * values[f"C{k}"] for k in (1, 2, 3)] == pytest.approx([1 / 1.5] * 3)
    gains = abs(found.response(hertz * np.array([0.75, 2.2]))[:, 1, 0])
    assert gains == pytest.approx([0.062217, 0.033312], abs=1e-5)
    assert [band.binds for band in found.bands] == [True, True, False]


@pytest.mark.parametrize("first", ["series", "shunt"])
@pytest.mark.parametrize("kind", MASKS)
def test_each_kind_keeps_its_mask_and_one_arm_fewer_does_not(kind, first):
    found = design(*MASKS[kind], first=first)
    assert (found.variable, found.parts[0].position, found.z0, found.passed) == (kind, first, (50, 50), True)
    assert min(part.value for part in found.parts) > 0
    assert nodal_margins(found).min() > 0
    assert nodal_margins(found) == pytest.approx([band.margin_db for band in found.bands], abs=2e-3)
    fewer = design(*MASKS[kind], order=found.order - 1)
    assert fewer.margin_db < 0 and not fewer.passed
    assert f"needs order {found.order}" in fewer.checks[0].advice


@given(st.floats(0.01, 2), st.floats(20, 80), st.floats(1.15, 4))
def test_a_free_load_gives_chebyshevs_order(ripple, depth, edge):
    found = design([(0, 1, ripple)], [(edge, INF, depth)], load="free")
    assert found.order == cheb1ord(1, edge, ripple, depth, analog=True)[0]
    assert found.passed


@settings(max_examples=15)
@given(st.lists(st.floats(1.03, 3), min_size=3, max_size=3))
def test_a_band_stop_is_never_above_chebyshevs_order(ratios):
    a, b, c = np.cumprod(ratios)
    most = cheb1ord([1, c], [a, b], 0.5, 20, analog=True)[0]
    assert design([(0, 1, 0.5), (c, INF, 0.5)], [(a, b, 20)], load="free").order <= most


def test_equal_terminations_can_cost_one_more_arm():
    mask = [(0, 114.45e6, 0.0235)], [(169.32e6, INF, 36.7)]
    assert (design(*mask, load="free").order, design(*mask).order) == (8, 9)


def test_a_stepped_mask_needs_fewer_arms_than_its_strictest_limits():
    found = design([(0, 0.6, 0.01), (0, 1, 1)], [(1.3, INF, 30), (2, INF, 60)])
    assert found.order <= cheb1ord(1, 1.3, 0.01, 30, analog=True)[0] - 2
    assert nodal_margins(found).min() > 0


def test_the_centre_moves_for_a_lopsided_mask():
    mask = [(0, 80e6, 0.01), (130e6, INF, 1)], [(95e6, 110e6, 50), (90e6, 120e6, 20)]
    found = design(*mask)
    fixed = [design(*mask, order=found.order, f0=f0).margin_db for f0 in np.linspace(100e6, 107e6, 8)]
    assert found.margin_db > max(fixed)
    assert nodal_margins(found).min() > 0


@pytest.mark.parametrize(("where", "spent"), [("pass", 1), ("stop", 0)])
def test_the_margin_goes_where_it_is_asked_for(where, spent):
    bands = design(*MASKS["lowpass"], margin_in=where).bands
    assert bands[spent].margin_db == pytest.approx(0, abs=1e-6)
    assert bands[1 - spent].margin_db > 0.1


@pytest.mark.parametrize("order", [4, 5])
@pytest.mark.parametrize("load", [30, 75, 50.001])
def test_a_given_load_is_met(order, load):
    found = design([(0, 1e9, 1)], [(2e9, INF, 30)], load=load, order=order)
    assert found.z0 == (50, load)
    assert nodal_margins(found).min() > 0


def test_a_low_pass_ladder_matches_a_far_load_over_a_band():
    assert nodal_margins(design([(0.7e9, 1e9, 0.2)], [(2e9, INF, 40)], load=500)).min() > 0


@pytest.mark.parametrize(
    ("passes", "stops", "arm"),
    [
        ([(10.0645e6, 10.0675e6, 0.5)], [(10.08e6, 10.095e6, 60)], 1),
        ([(10.0905e6, 10.0915e6, 0.5)], [(10.06e6, 10.07e6, 60)], 2),
    ],
)
def test_arms_are_scaled_copies_of_a_crystal(passes, stops, arm):
    found = design(passes, stops, bvd=(10e-3, 25e-15, 5e-12))
    inductance, motional, static = (part.value for part in found.parts if part.arm == arm)
    scale = inductance / 10e-3
    assert [motional * scale, static * scale] == pytest.approx([25e-15, 5e-12], rel=1e-9, abs=0)
    assert nodal_margins(found).min() > 0


def test_a_variable_by_its_zeros_and_poles():
    found = design([(0, 50e6, 0.1)], [(70e6, 80e6, 40)], t_zeros=[110e6], t_poles=[75e6])
    assert (found.t_zeros, found.t_poles) == ((0, 110e6), (75e6, INF))
    assert abs(found.response([110e6, 75e6])[:, 1, 0]) == pytest.approx([1, 0], abs=1e-9)


def test_loss_is_cohns():
    found = design(
        [(99e6, 101e6, 3)], [(0, 90e6, 60), (110e6, INF, 60)], order=5, inductor_q=800, capacitor_q=800
    )
    centre = found.t_zeros[0]
    estimate = 4.343 * sum(found.prototype) * centre / 2e6 / 400
    assert -20 * np.log10(abs(found.response(centre)[0, 1, 0])) == pytest.approx(estimate, rel=0.02)


def test_the_series_are_the_standard_ones():
    assert E_SERIES["E12"] == (100, 120, 150, 180, 220, 270, 330, 390, 470, 560, 680, 820)
    assert E_SERIES["E96"][:4] + E_SERIES["E96"][-3:] == (100, 102, 105, 107, 931, 953, 976)
    assert {499, 604, 750} < set(E_SERIES["E96"])


@pytest.mark.parametrize("series", E_SERIES)
def test_rounded_parts_are_checked_again(series):
    found = design(*MASKS["bandpass"], e_series=series, inductor_q=200)
    assert all(
        float(f"{part.value:.6e}"[:8]) * 100 in map(pytest.approx, E_SERIES[series]) for part in found.parts
    )
    margins = nodal_margins(found)
    assert margins == pytest.approx([band.margin_db for band in found.bands], abs=2e-3)
    assert found.passed == (margins.min() >= 0)
    assert found.passed or series == "E12"


def test_a_sharp_peak_of_mistuned_traps_is_found():
    found = design([(0, 95e6, 1), (105e6, INF, 1)], [(99e6, 101e6, 50)], e_series="E12", order=4)
    assert not found.passed
    assert found.bands[2].margin_db <= nodal_margins(found, 5000)[2] + 1e-6


def test_too_much_loss_fails_at_the_least_order():
    found = design(*MASKS["lowpass"], inductor_q=5)
    assert (found.order, found.passed) == (5, False)
    assert "higher Q" in found.checks[0].advice


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_order": 4}, "needs order 5"),
        ({"stop_bands": [(100.1e6, INF, 60)]}, r"order of about \d\d\d"),
        ({"stop_bands": None}, "a passband and a stopband"),
        ({"pass_bands": [(1e6, 1e6, 1)]}, "too narrow"),
        ({"variable": "highpass"}, "includes 0 Hz"),
        ({"variable": "bandstop", "f0": 101e6}, "passband .* and the stopband .* are in conflict"),
        ({"variable": "notch"}, "not a kind"),
        ({"t_poles": [2e8, 3e8]}, "do not alternate"),
        ({"t_poles": [math.nan]}, "out of range"),
        ({"t_poles": [3e8], "f0": 1e8}, "in several ways"),
        ({"bvd": (1, 0, 1)}, "model is not valid"),
        ({"load": 500}, "in conflict with the terminations"),
        ({"load": 40, "first": "series", "order": 6}, "cannot match this load"),
        ({"order": 0}, "`order=0` cannot be used. Give a whole"),
        ({"order": 2.5}, "`order=2.5` cannot"),
        ({"z0": -50}, "`z0=-50` cannot"),
        ({"inductor_q": math.nan}, "`inductor_q=nan` cannot"),
        ({"e_series": "E7"}, "E12, E24, E96"),
        ({"limit": 0.1}, "only for a ladder from a sweep"),
    ],
)
def test_refusals_say_why(options, message):
    with pytest.raises(synth.InputError, match=message):
        synth.ladder(**dict(zip(("pass_bands", "stop_bands"), MASKS["lowpass"], strict=True)) | options)


def test_a_first_arm_that_the_load_forbids_costs_one_arm():
    mask = [(0, 100e6, 0.5)], [(200e6, INF, 28)]
    assert design(*mask, load=75).order == 4
    found = design(*mask, load=75, first="shunt")
    assert (found.order, found.parts[0].position, found.passed) == (5, "shunt", True)
    with pytest.raises(synth.InputError, match="starts with a shunt arm"):
        design(*mask, load=75, first="shunt", order=4)


def test_lossy_parts_skip_a_spare_order_that_the_load_forbids():
    assert design(*MASKS["lowpass"], load=75, first="shunt", inductor_q=30).order in (5, 7)

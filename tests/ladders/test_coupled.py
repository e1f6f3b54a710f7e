"""Narrow band-passes of equal coils or equal crystals, and the advice that leads to them."""

import math
from pathlib import Path

import numpy as np
import pytest
from ladders.test_design import INF, design, nodal_margins
from scipy import signal

import synth
from synth.ladders.components import E_SERIES

STOPS = [(0, 135e6, 40), (155e6, INF, 40)]
NARROW = [(143.55e6, 146.45e6, 0.5)], STOPS
CRYSTAL = 10e-3, 25e-15, 5e-12
SIDEBAND = [(10.0675e6, 10.07e6, 2)], [(0, 10.063e6, 40), (10.073e6, INF, 50)]


def values(found, kind):
    return [part.value for part in found.parts if part.kind == kind and not part.crystal]


def flags(passes, stops):
    named = ("pass", passes), ("stop", stops)
    return [f"--{kind}={low}:{high}:{loss}" for kind, bands in named for low, high, loss in bands]


def test_a_narrow_band_has_the_couplings_of_the_tables():
    """The 0.5 dB prototype of order 3 is 1.5963, 1.0967, 1.5963."""
    mask = [(9.99e6, 10.01e6, 0.5)], [(0, 9.9455e6, 40), (10.0545e6, INF, 40)]
    found = design(*mask, inductance=1e-6, margin_in="stop", order=3)
    whole = 1 / (1e-6 * (2 * math.pi * 1e7) ** 2)
    assert values(found, "C")[2] / whole == pytest.approx(0.002 / math.sqrt(1.5963 * 1.0967), rel=0.01)


@pytest.mark.parametrize("first", ["series", "shunt"])
def test_the_real_circuit_of_a_wide_band_ripples_equally(first):
    found = design([(90e6, 110e6, 0.3)], [(0, 70e6, 40), (140e6, INF, 40)], inductance=82e-9, first=first)
    assert values(found, "L") == [82e-9] * found.order and found.parts[0].position == first
    assert nodal_margins(found).min() > 0
    loss = -20 * np.log10(abs(found.response(np.linspace(90e6, 110e6, 2001))[:, 1, 0]))
    peaks = loss[[0, *signal.argrelmax(loss)[0], -1]]
    assert peaks == pytest.approx([peaks.max()] * (found.order + 1), rel=0.01)
    assert not design(
        *([(90e6, 110e6, 0.3)], [(0, 70e6, 40), (140e6, INF, 40)]),
        inductance=82e-9,
        first=first,
        order=found.order - 1,
    ).passed


@pytest.mark.parametrize("series", E_SERIES)
def test_lossy_and_rounded_parts_keep_the_mask(series):
    found = design([(143.55e6, 146.45e6, 3)], STOPS, inductance=50e-9, inductor_q=200, e_series=series)
    assert found.passed and nodal_margins(found).min() > 0
    assert set(values(found, "L")) == {50e-9} and min(values(found, "C")) >= 0.2e-12
    assert all(round(float(f"{x:.6e}"[:8]) * 100, 3) in E_SERIES[series] for x in values(found, "C"))


def test_too_much_loss_shows_in_the_pass_band():
    found = design(*NARROW, inductance=47e-9, inductor_q=150, first="series", max_order=3)
    assert not found.passed and "passband" in found.checks[0].advice and "higher Q" in found.checks[0].advice
    assert [band.margin_db > 0 for band in found.bands] == [False, True, True]


def test_a_bessel_band_pass_keeps_its_flat_delay():
    found = design(
        [(9.95e6, 10.05e6, 3)],
        [(0, 9.7e6, 35), (10.3e6, INF, 35)],
        form="coupled",
        response="bessel",
        order=4,
    )
    delay = np.diff(np.unwrap(np.angle(found.response(np.linspace(9.97e6, 10.03e6, 31))[:, 1, 0])))
    assert found.passed and delay == pytest.approx(delay.mean(), rel=0.02)


@pytest.mark.parametrize(("z0", "coils"), [(50, 2), (190, 0), (3000, 2)])
def test_a_ladder_of_the_users_own_crystals(z0, coils):
    found = design(*SIDEBAND, bvd=(*CRYSTAL, 8), form="coupled", z0=z0, capacitor_q=2000)
    assert [part.value for part in found.parts if part.crystal] == [*CRYSTAL] * found.order
    assert len(values(found, "L")) == coils and nodal_margins(found).min() > 0
    motional = [part.q for part in found.parts if part.crystal == 1]
    assert motional == pytest.approx([2 * math.pi * found.q_at * CRYSTAL[0] / 8, INF, INF])
    assert ("no inductor is needed" in found.notes[-1]) == bool(coils)


@pytest.mark.parametrize(
    ("mask", "options", "message"),
    [
        (([(10.07e6, 10.1e6, 1)], [(0, 10e6, 40)]), {"bvd": CRYSTAL}, "only 25.1 kHz apart"),
        (SIDEBAND, {"bvd": (*CRYSTAL, -1)}, "model is not valid"),
        (SIDEBAND, {"bvd": CRYSTAL, "inductance": 1e-6}, "does not apply to the coupled form of crystals"),
        (NARROW, {"form": "direct", "inductance": 1e-6}, "does not apply to the direct form"),
        (NARROW, {"response": "elliptic"}, "needs traps"),
        (NARROW, {"response": "cauer"}, "one of chebyshev, elliptic"),
        (NARROW, {"inductance": -1}, "cannot be used"),
        (NARROW, {"order": 21}, "at most 20"),
        ((NARROW[0], [(0, 143.54e6, 80)]), {}, "no filter of up to 20"),
        (([(0, 1e8, 1)], [(2e8, INF, 40)]), {}, "one passband"),
    ],
)
def test_refusals_say_why(mask, options, message):
    with pytest.raises(synth.InputError, match=message):
        design(*mask, **{"form": "coupled", **options})


@pytest.mark.parametrize(
    ("mask", "options", "code"),
    [
        (NARROW, {"inductance": 1e-3}, "coil-does-not-suit"),
        (NARROW, {"form": "coupled", "max_order": 2}, "mask-too-steep"),
        (SIDEBAND, {"bvd": CRYSTAL}, "bands-overlap-in-variable"),
        (SIDEBAND, {"bvd": (10e-3, 24.9e-15, 5e-12), "form": "coupled"}, "band-misses-crystal"),
    ],
)
def test_a_refusals_cure_keeps_the_mask(mask, options, code):
    with pytest.raises(synth.InputError) as caught:
        design(*mask, **options)
    request = {"pass_bands": mask[0], "stop_bands": mask[1], **options}
    assert caught.value.finding.code == code
    assert synth.ladder(**request | caught.value.finding.cures[0].arguments).passed


def test_parts_that_cannot_be_bought_lead_to_the_coupled_form(cli):
    done = cli("ladder", *flags(*NARROW), "--json").json
    assert done["findings"][0]["code"] == "parts-cannot-be-bought" and "952 pH" in done["notes"][0]
    assert done["next"][0][-4:] == ["--form", "coupled", "--inductance", "56nH"]
    better = cli(*done["next"][0], "--json").json
    assert better["passed"] and (better["form"], better["order"], better["next"]) == ("coupled", 3, [])
    assert all(0.2e-12 < part["value"] < 100e-12 for part in better["parts"] if part["kind"] == "C")


def test_no_cure_is_named_where_no_form_helps():
    found = design([(0, 99.9e6, 1), (100.1e6, INF, 1)], [(99.99e6, 100.01e6, 30)])
    assert found.notes[0].code == "parts-cannot-be-bought" and not found.notes[0].cures


def test_spice_verifies_lossy_crystals_and_the_schematic_shows_them(cli):
    crystal = "--bvd", "10mH,25fF,5pF,1ohm", "--form", "coupled", "--e-series", "E24"
    done = cli("ladder", *flags(*SIDEBAND), *crystal, "-o", "out", "--json")
    drawing = Path("out/schematic.svg").read_text(encoding="utf-8")
    assert done.status == 0 and ">X4<" in drawing and ">L2 C2 C3<" in drawing
    assert all(f">{part['name']}<" in drawing for part in done.json["parts"] if not part["crystal"])

"""Ladders from what a bench gives. The sweeps are of plain chain matrices, in units of 50 Ω and 100 MHz."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from darlington.networks import ANGULAR, FREQUENCY, S, chain, low_pass, saved, series, shunt, sweep_of
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import follow_advice, real_data

import synth
from synth.estimation.cables import Cabled
from synth.ladders.arms import Arms, Term
from synth.ladders.equivalents import trap_orders
from synth.ladders.model import ArmsFit

COIL, CAPACITOR = (
    S + np.sqrt(abs(S)) / 70,
    S + abs(S) / 800,
)  # Times a value: a coil's Z, and a capacitor's Y.
CHEBYSHEV = [1.147, 1.371, 1.975, 1.371, 1.147]
NOISE = 1e-3 / np.sqrt(2)
# For each kind: the arms, and the values in the order of the parts list.
LADDERS = {
    "lowpass": (
        [(series if k % 2 else shunt)(g * (COIL if k % 2 else CAPACITOR)) for k, g in enumerate(CHEBYSHEV)],
        CHEBYSHEV,
    ),
    "highpass": (
        [
            series(1 / (0.9 * CAPACITOR)),
            shunt(1 / (0.6 * COIL)),
            series(1 / (0.5 * CAPACITOR)),
            shunt(1 / (1.1 * COIL)),
        ],
        [0.9, 0.6, 0.5, 1.1],
    ),
    "bandpass": (
        [
            series(2 * COIL + 2 / CAPACITOR),
            shunt(2.5 * CAPACITOR + 2.5 / COIL),
            series(2 * COIL + 2 / CAPACITOR),
        ],
        [2, 0.5, 2.5, 0.4, 2, 0.5],
    ),
    "bandstop": (
        [shunt(1 / (2 * COIL + 2 / CAPACITOR)), series(1 / (1.6 / COIL + 1.6 * CAPACITOR))],
        [2, 0.5, 0.625, 1.6],
    ),
}


def cable(delay, ohms=50):
    angle = S * ANGULAR * delay
    return chain(np.cosh(angle), np.sinh(angle) * ohms / 50, np.sinh(angle) * 50 / ohms, np.cosh(angle))


def bench(arms, delays=(150e-12, 420e-12)):
    return sweep_of([cable(delays[0]), *arms, cable(delays[1])], noise=NOISE)


def normalised(found, field="value"):
    return np.array([getattr(x, field) * ANGULAR * (50 if x.kind == "C" else 1 / 50) for x in found.parts])


def codes(found):
    return {note.code for note in found.notes}


def assert_right(found, values, within=0.02):
    assert found.passed and normalised(found) == pytest.approx(values, rel=within)
    assert (abs(normalised(found) - values) < 4 * normalised(found, "uncertainty")).all()


@pytest.mark.parametrize("kind", LADDERS)
def test_each_kind_is_found_behind_cables(kind):
    arms, values = LADDERS[kind]
    found = synth.ladder(bench(arms), q_at=1e8)
    assert_right(found, values, 0.005)
    assert (found.kind, found.order, found.span[1]) == (kind, len(arms), FREQUENCY[-1])
    assert [x.delay for x in found.extensions] == pytest.approx([150e-12, 420e-12], abs=1e-11)
    assert all(abs(x.q - 70) < 4 * x.q_uncertainty for x in found.parts if x.kind == "L")


@settings(max_examples=10, phases=[Phase.generate])
@given(st.integers(3, 9), st.booleans(), st.floats(0, 5e-9), st.floats(0, 5e-10))
def test_no_cable_changes_a_butterworth_ladder(order, series_first, near, far):
    values = 2 * np.sin((np.arange(order) + 0.5) * np.pi / order)
    arms = [series(g * COIL) if series_first != k % 2 else shunt(g * CAPACITOR) for k, g in enumerate(values)]
    assert_right(synth.ladder(bench(arms, (near, far))), values)


@pytest.mark.parametrize("kept", [[1, 0], [0, 1]])
@pytest.mark.parametrize("placeholder", [0, 1])
def test_one_path_is_enough(kept, placeholder):
    sweep = bench(LADDERS["lowpass"][0])
    found = synth.ladder(replace(sweep, s=np.where(kept, sweep.s, placeholder)))
    assert_right(found, CHEBYSHEV)
    assert "one-reflection" in codes(found)


def test_a_transmission_alone_is_refused():
    sweep = bench(LADDERS["lowpass"][0])
    with pytest.raises(synth.InputError, match="at least one reflection"):
        synth.ladder(replace(sweep, s=sweep.s * [[0, 1], [1, 0]]))


def test_a_poor_calibration_does_not_move_the_values():
    sweep, match = bench(LADDERS["lowpass"][0]), np.diag([0.006j, -0.005])
    s = 1.02 * sweep.s @ np.linalg.inv(np.eye(2) - match @ sweep.s) + np.diag([0.005, 0.004j])
    assert_right(synth.ladder(replace(sweep, s=s)), CHEBYSHEV)


def test_traces_of_another_impedance_go_into_the_netlist(cli):
    sweep = bench([cable(600e-12, 45), *LADDERS["bandpass"][0], cable(500e-12, 46)])
    done = cli("ladder", saved(sweep), "-o", "out", "--json")
    assert done.status == 0 and done.json["order"] == 3 and done.json["rms"] < 2e-3
    assert [x["impedance_ohm"] for x in done.json["feed_lines"]] == pytest.approx([45, 46], rel=0.02)
    assert Path("out/filter.cir").read_text().count("\nT") == 2


def test_self_resonances_are_no_parts_but_the_netlist_has_them(cli):
    coil = 1 / (1 / COIL + S / 6**2)
    arms = [series(1 / (0.9 * CAPACITOR)), shunt(1 / (0.7 * coil)), series(1 / (0.5 * CAPACITOR))]
    done = cli("ladder", saved(bench([*arms, *arms[1::-1]])), "-o", "out", "--json")
    assert done.status == 0 and done.json["order"] == 5 and done.json["rms"] < 2e-3
    rows = [
        line.split() for line in Path("out/filter.cir").read_text().splitlines() if line[:1] in ("L", "C")
    ]
    assert {x[0]: float(x[3]) for x in rows if "stray" not in x[0]} == {
        x["name"]: x["value"] for x in done.json["parts"]
    }
    assert any(x[0].startswith("Cstray") for x in rows) and len(done.json["parts"]) == 5
    assert all(f">{x['name']}<" in Path("out/report.html").read_text("utf-8") for x in done.json["parts"])


def test_the_span_ends_where_the_package_takes_over():
    half = [shunt(4 * CAPACITOR), series(4.5 * COIL), shunt(4 * CAPACITOR)]
    sweep = bench(half)
    cavity = 0.3 / (1 + 8j * (FREQUENCY / 3e8 - 3e8 / FREQUENCY)) ** 3
    found = synth.ladder(
        replace(
            sweep, s=sweep.s * (1 - abs(cavity))[:, None, None] + np.multiply.outer(cavity, [[0, 1], [1, 0]])
        )
    )
    assert_right(found, [4, 4.5, 4])
    assert 1e8 < found.span[1] < 2.8e8 and "package-takes-over" in codes(found)


def test_the_errors_of_an_elliptic_ladder_cover_it_either_way_round():
    arms, values = (
        low_pass([1.05, 1.6, 0.85], [(1.15, 2.3), (0.85, 1.55)], S + 0.01),
        np.array([1.05, 1.15, 1 / 1.15 / 2.3**2, 1.6, 0.85, 1 / 0.85 / 1.55**2, 0.85]),
    )
    found = synth.ladder(bench(arms))
    assert_right(found, values)
    turned = synth.ladder(bench(arms[::-1]))
    assert turned.passed and "equivalent-ladders" in codes(turned) & codes(found)
    assert (
        abs(normalised(turned) - values[[6, 4, 5, 3, 1, 2, 0]]) < 2 * normalised(turned, "uncertainty")
    ).all()


@settings(max_examples=10)
@given(st.lists(st.floats(1.3, 4), min_size=3, max_size=3, unique_by=lambda x: round(x, 1)), st.booleans())
def test_traps_change_places_with_no_change_in_the_response(zeros, high_pass):
    terms = [Term(1.2), *(term for zero in zeros for term in (Term(1.0, zero**-2), Term(1.7)))]
    if high_pass:
        terms = [Term(x.inverse and 1 / x.inverse, 1 / x.direct) for x in terms]

    def response(arms):
        immittances = (1 / ((a and 1 / (a * S)) + b * S) for ((a, b),) in arms.terms)
        return sweep_of([(series if k % 2 else shunt)(x) for k, x in enumerate(immittances)]).s

    arms = Arms(False, tuple((term,) for term in terms))
    orders = trap_orders(arms)
    assert len(orders) > 1 and all(abs(response(x) - response(arms)).max() < 1e-9 for x in orders)


def test_a_top_coupled_band_pass_comes_back_with_equal_coils():
    couplings, tuning = [0.32, 0.07, 0.07, 0.32], [0.83, 1.06, 0.83]
    arms, values = [series(1 / (couplings[0] * CAPACITOR))], [couplings[0]]
    for own, coupling in zip(tuning, couplings[1:], strict=True):
        arms += [shunt(own * CAPACITOR + 1 / (0.21 * COIL)), series(1 / (coupling * CAPACITOR))]
        values += [own, 0.21, coupling]
    found = synth.ladder(bench(arms))
    assert_right(found, values, 0.03)
    [note] = [x for x in found.notes if x.code == "equivalent-ladders"]
    assert {"L2", "C4"} <= set(note.values["parts"])


@pytest.mark.parametrize(
    ("points", "order", "check"), [(18, 5, "values decided"), (45, None, "stop band reached")]
)
def test_a_sweep_of_the_pass_band_alone_fails(points, order, check):
    sweep = bench(LADDERS["lowpass"][0])
    found = synth.ladder(replace(sweep, frequency=FREQUENCY[:points], s=sweep.s[:points]), order=order)
    assert check in [x.name for x in found.checks if not x.passed]


def test_the_derivatives_agree_with_differences():
    arms = Arms(True, ((Term(1.0), Term(0, 2.0)), (Term(0.8, 0.3),), (Term(0, 0.7),)))
    start = ArmsFit.start(
        arms, Cabled.of(bench([series(S)]), 1e8).take(slice(5, None, 30)), 1.5, 0.02, np.array([-0.1, -0.3])
    )
    fit = start.changed(
        strays=np.full(9, 0.01), feed_levels=np.array([0.1, -0.1]), feed_lengths=np.array([0.4, 0.6])
    ).mismatched()
    steps = 1e-6 * np.eye(len(fit.x))
    differences = np.stack([fit.model(fit.x + x)[0] - fit.model(fit.x - x)[0] for x in steps], axis=-1) / 2e-6
    assert fit.model(fit.x)[1]() == pytest.approx(differences, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "kind", "order", "limit"),
    [
        ("lumped/ltcc-lowpass", "lowpass", 5, 6e-3),
        ("bandpass/lc70", "bandpass", 4, 4e-3),
        ("bandpass/wide7", "bandpass", 7, 1e-3),
    ],
)
def test_real_filters(name, kind, order, limit):
    found = synth.ladder(synth.read(real_data(f"{name}.s2p")))
    assert found.passed and (found.kind, found.order) == (kind, order) and found.rms < limit


def test_the_advice_of_extract_ends_in_a_ladder(cli):
    *_, (command, done) = follow_advice(cli, "extract", saved(bench(LADDERS["lowpass"][0])))
    assert (command[0], done.status, done.json["order"]) == ("ladder", 0, 5)

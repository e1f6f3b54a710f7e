"""Standard errors and undetermined marks survive rotations, tuning and every export."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import synth
from synth.coupling.equivalents import search_notes
from synth.coupling.response import NodeVoltages
from synth.coupling.rotations import rotate_to
from synth.coupling.topology import Topology

TRIPLETS = "inline+1-3,4-6"
BAND = {"return_loss": 22, "f0": 1e9, "bw": 2e7, "unloaded_q": 3000}
FOLDED = synth.design(order=6, zeros_at=[-1.5, 2], **BAND)
TARGET = synth.design(order=6, zeros_at=[-1.5, 2], topology=TRIPLETS, **BAND)
INLINE = synth.design(order=5, **BAND)
MARK = "Undetermined, and only assumed: resonator 5, coupling 5-L."


def measured(design, error=1e-3, unknown=(), **more):
    errors = error * ((design.values != 0) | np.diag([False, *[True] * design.order, False]))
    for i, j in unknown:
        errors[i, j] = errors[j, i] = np.inf
    values = more.pop("values", design.values)
    return synth.CouplingMatrix(values, 1e9, 2e7, **{"unloaded_q": 3000, "uncertainty": errors} | more)


PARTIAL = measured(INLINE, unknown=[(5, 5), (5, 6)])


@pytest.mark.parametrize("to", [TRIPLETS, "transversal"])
def test_errors_bound_those_of_monte_carlo_and_the_worst_correlation_reaches_them(to):
    matrix, rng = measured(FOLDED), np.random.default_rng(1)
    solution = synth.solve_topology(matrix, to).matrices[0]

    def change(move):
        return abs(rotate_to(matrix.values + move + np.triu(move, 1).T, to, near=solution.values)) - abs(
            solution.values
        )

    errors, large = np.triu(matrix.uncertainty), abs(solution.values) > 0.02
    drawn = np.std([change(errors * rng.normal(size=errors.shape)) for _ in range(60)], axis=0)
    assert (drawn[large] < 1.3 * solution.uncertainty[large]).all()
    worst = sum(abs(change(errors * (np.arange(64) == k).reshape(8, 8))) for k in np.flatnonzero(errors))
    assert solution.uncertainty[large] == pytest.approx(worst[large], rel=0.05)


@given(st.integers(0, 2**32 - 1))
def test_a_matrix_in_its_own_topology_keeps_its_errors(seed):
    rng = np.random.default_rng(seed)
    signs, quality = np.r_[1, rng.choice([-1, 1], 6)], rng.uniform(2000, 4000, 5)
    unknown = [(k, k + rng.integers(2)) for k in rng.integers(1, 6, 2)]
    more = {"unloaded_q": quality, "unloaded_q_uncertainty": [30, 40, np.inf, 50, 60]}
    matrix = measured(
        INLINE, rng.uniform(1e-4, 0.1), unknown, values=INLINE.values * np.outer(signs, signs), **more
    )
    [solution] = synth.solve_topology(matrix, "folded").matrices
    assert solution.uncertainty == pytest.approx(matrix.uncertainty)
    assert solution.unloaded_q_uncertainty == pytest.approx(matrix.unloaded_q_uncertainty)


@pytest.mark.parametrize("entry", [(6, 6), (6, 7), (5, 6), (1, 1)])
def test_just_what_changes_with_an_undetermined_entry_is_undetermined(entry):
    [solution] = synth.solve_topology(measured(TARGET, unknown=[entry]), "folded").matrices
    other = TARGET.values.copy()
    other[entry] = other[entry[::-1]] = other[entry] + 0.3
    changed = abs(abs(rotate_to(other, "folded")) - abs(solution.values)) > 1e-9
    assert (np.isinf(solution.uncertainty) == changed).all()


def test_an_undetermined_q_reaches_the_resonators_that_are_made_of_it():
    matrix = measured(FOLDED, unloaded_q_uncertainty=[30, 30, np.inf, 30, 30, 30])
    Path("m.json").write_text(synth.export(matrix, "json"))
    errors = synth.solve_topology(synth.read_matrix("m.json"), TRIPLETS).matrices[0].unloaded_q_uncertainty
    assert errors[[0, 5]] == pytest.approx(30) and np.isinf(errors[1:5]).all()


def test_tuning_a_matrix_of_another_topology_carries_its_errors():
    advice = synth.tune(measured(FOLDED), TARGET)
    expected = synth.solve_topology(measured(FOLDED), TRIPLETS, near=TARGET).matrices[0].uncertainty
    assert [x.uncertainty for x in advice.resonators] == pytest.approx(expected.diagonal()[1:-1], rel=0.2)


def test_tuning_states_nothing_that_an_undetermined_entry_decides():
    advice = synth.tune(measured(FOLDED, unknown=[(3, 4)]), TARGET)
    assert [np.isnan(x.delta) for x in advice.resonators] == [False, True, True, True, True, False]
    assert advice.passed and not advice.tuned and not advice.steps


def test_a_matrix_without_errors_is_given_none():
    advice = synth.tune(INLINE, INLINE)
    assert advice.tuned and {x.uncertainty for x in advice.resonators} == {0}
    assert "no-standard-errors" in [note.code for note in advice.notes]


@pytest.mark.parametrize("assumed", [0.0, 1e4])
def test_a_matrix_of_the_ends_alone_gets_advice_for_the_ends(cli, assumed):
    values = INLINE.values + np.diag([0, 0.2, assumed, assumed, assumed, -0.1, 0])
    values[2, 3] = values[3, 2] = 0
    inner = [(k, k) for k in (2, 3, 4)] + [(k, k + 1) for k in range(1, 5)]
    matrix = measured(INLINE, unknown=inner, values=values)
    advice = synth.tune(matrix, INLINE)
    assert {step.action for step in advice.steps} == {"raise resonator 1", "lower resonator 5"}
    Path("m.json").write_text(synth.export(matrix, "json"))
    for line in (
        "yield --trials 20",
        "export --format sheet",
        "export --format spice",
        "topology --to folded",
    ):
        done = cli(*line.split(), "m.json")
        assert done.status == 0 and "undetermined" in done.out.lower()


def test_a_known_stray_is_named_by_the_advice():
    values = INLINE.values.copy()
    values[1, 3] = values[3, 1] = 0.2
    matrix = measured(replace(PARTIAL, values=values), unknown=[(5, 5)])
    [cure] = synth.tune(matrix, INLINE).checks[0].advice.cures
    assert cure.arguments == {"topology": "1-3"} and synth.tune(matrix, INLINE, **cure.arguments).passed


@pytest.mark.parametrize("format", ["spice", "ltspice", "xyce", "touchstone", "csv", "dot"])
def test_every_format_names_what_is_undetermined(format):
    assert MARK in synth.export(PARTIAL, format)


@pytest.mark.parametrize("make", [synth.cascade, synth.richards, synth.lattice])
def test_every_circuit_does(make):
    result = make(replace(PARTIAL, unloaded_q=np.inf))
    assert MARK in result.notes and f"* {MARK}" in synth.export(result, "spice")


def test_no_sheet_or_table_gives_a_value_to_tune_to():
    sheet = {
        row.split(",")[0]: row.split(",")[1:7] for row in synth.export(PARTIAL, "sheet-csv").splitlines()
    }
    assert set(sheet["resonator 5"]) == set(sheet["coupling 5-L"]) == {"undetermined", ""}
    assert float(sheet["resonator 4"][-2]) > 0 and sheet["resonator 4"][-1] == "undetermined"
    assert "\nresonator 5,0,undetermined,0,," in synth.export(PARTIAL, "table").replace("0.0,", "0,")
    assert synth.coupling_graph(PARTIAL).nodes["5"]["uncertainty"] == np.inf


def test_a_bare_matrix_keeps_its_marks():
    Path("m.csv").write_text(synth.export(PARTIAL, "csv"))
    again = synth.read_matrix("m.csv", f0=1e9, bw=2e7)
    assert (np.isinf(again.uncertainty) == np.isinf(PARTIAL.uncertainty)).all()
    assert np.loadtxt("m.csv", delimiter=",") == pytest.approx(PARTIAL.values)
    Path("m.csv").write_text(Path("m.csv").read_text().replace(",", ";").replace("5-L.", "5-L.;;;;;"))
    assert (synth.read_matrix("m.csv", f0=1e9, bw=2e7).uncertainty == again.uncertainty).all()


@pytest.mark.parametrize("points", [1, 101])
def test_a_resonator_that_nothing_couples_to_leaves_the_response_alone(points):
    alone = synth.CouplingMatrix([[0, 1, 0], [1, 0, 1], [0, 1, 0]], 1e9, 1e7)
    beside = synth.CouplingMatrix(np.insert(np.insert(alone.values, 2, 0, 0), 2, 0, 1), 1e9, 1e7)
    frequency = 1e9 + 1e5 * np.arange(points)
    assert beside.response(frequency) == pytest.approx(alone.response(frequency), abs=1e-12)
    voltages = NodeVoltages(beside.values, np.zeros(2), beside.band.lowpass(frequency))
    assert voltages.scattering(1, 0) == pytest.approx(alone.response(frequency)[:, 1, 0], abs=1e-9)


def test_solutions_that_are_sought_by_descent_are_said_to_be():
    rails = [f"{k}-{k + 2}" for k in range(1, 19)]
    box = ",".join(["S-1", "1-2", *(f"{k}-{k + 1}" for k in range(3, 20, 2)), *rails, "20-L"])
    assert [note.code for note in search_notes(Topology.parse(box, 20))] == ["solutions-by-descent"]
    assert search_notes(Topology.parse(TRIPLETS, 6)) == ()


def test_an_extraction_hands_on_the_errors_of_its_qs():
    fit = synth.extract(synth.example())
    [solution] = synth.solve_topology(fit.matrix, fit.topology).matrices
    assert solution.unloaded_q_uncertainty == pytest.approx(fit.unloaded_q_uncertainty, rel=1e-3)


def test_the_loose_bounds_of_a_rival_solution_cost_no_advice():
    close = synth.design(order=6, zeros_at=[1.5, 1.52], topology=TRIPLETS, **BAND)
    advice = synth.tune(
        measured(close, 0.05, values=(close.values + close.alternatives[0].values) / 2), close
    )
    assert not np.isnan([x.delta for x in advice.resonators]).any()

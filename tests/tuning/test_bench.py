"""From the state in which a filter arrives to its specification: the closed loop, and its memory."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT
from tuning.closed_loop import design, from_arrival

import synth
from synth.coupling.enumeration import real_solutions
from synth.coupling.equivalents import sign_flips
from synth.tuning.arriving import ArrivingFilter

QUARTET, LIMITS = design("6, a quartet")
TRIPLETS = design("9, three triplets")[0]
BAND = {"f0": 1e9, "bw": 2e7, "unloaded_q": 3000}
LOPSIDED = synth.design(order=6, return_loss=22, zeros_at=[1.3], topology="inline+1-3", **BAND)


def unit_of(target, bandwidths, seed=0):
    return ArrivingFilter.of(target, bandwidths, np.random.default_rng(seed))


def codes(advice):
    return {x.code for x in advice.notes}


def exchanged(sweep):
    return synth.Sweep(sweep.frequency, sweep.s[:, ::-1, ::-1])


@pytest.mark.parametrize(
    "name, bandwidths, most, steps_per_sweep",
    [
        ("6, a quartet", 5, 8, None),
        ("4, in line", -10, 8, None),
        ("9, three triplets", 1, 6, None),
        ("4, in line", 0.5, 20, 1),
    ],
)
def test_the_advice_alone_tunes_a_filter(name, bandwidths, most, steps_per_sweep):
    outcome = from_arrival(*design(name), bandwidths, 0, most, steps_per_sweep)
    assert outcome.sweeps and outcome.margin > -0.5 and not outcome.worse


@pytest.mark.parametrize("kept", [[(0, 0)], [(0, 0), (1, 0)]])
def test_so_it_does_from_one_port(kept):
    def tune(sweep, *arguments, **options):
        s = np.zeros_like(sweep.s)
        for i, j in kept:
            s[:, i, j] = sweep.s[:, i, j]
        return synth.tune(synth.Sweep(sweep.frequency, s), *arguments, **options)

    outcome = from_arrival(design("4, in line")[0], {"return_loss": 19}, 2, 1, 10, tune=tune)
    assert outcome.sweeps and outcome.margin > -1


def test_the_sweep_shows_what_a_coarse_step_says_it_will():
    unit = unit_of(QUARTET, 5)
    step = synth.tune(unit.sweep(), QUARTET).steps[0]
    values = unit.matrix.values.copy()
    values[step.entry] += step.change
    unit.matrix, port = replace(unit.matrix, values=values), int(step.entry[0] > 1)
    frequency = QUARTET.f0 + np.array([-1e3, 1e3])
    below, above = unit.matrix.response(frequency)[:, port, port]
    delay = np.angle(below / above) / (2 * np.pi * 2e3) + 2 * unit.cables[port].delay
    assert f"S{11 * (port + 1)} has 1 peak" in step.shows
    assert float(step.shows.split(" is ")[1].split()[0]) == pytest.approx(1e9 * delay, rel=0.06)


def test_steps_that_were_not_made_are_not_assumed():
    unit = unit_of(QUARTET, 0.3)
    first = synth.tune(unit.sweep(), QUARTET, **LIMITS)
    again = synth.tune(unit.sweep(), QUARTET, start=first, **LIMITS)
    before = unit.matrix.values[4, 4]
    unit.turn((4, 4), -0.5)  # The wrong way.
    after = synth.tune(unit.sweep(), QUARTET, start=again, **LIMITS)
    deltas = np.array([[x.delta for x in advice.resonators] for advice in (first, again, after)])
    assert deltas[1] == pytest.approx(deltas[0], abs=0.01)
    assert deltas[2] - deltas[1] == pytest.approx(
        np.eye(6)[3] * (unit.matrix.values[4, 4] - before), abs=0.02
    )
    assert "memory-dropped" not in codes(after)


def test_another_unit_or_other_cables_do_not_mislead_it():
    first = synth.tune(unit_of(QUARTET, 0.3).sweep(), QUARTET)
    sweep = unit_of(QUARTET, -0.4, seed=1).sweep()
    warm, cold = (synth.tune(sweep, QUARTET, start=start) for start in (first, None))
    assert [x.delta for x in warm.resonators] == pytest.approx([x.delta for x in cold.resonators], abs=0.05)


def test_two_close_zeros_are_not_given_to_the_wrong_triplets():
    """The rotation that exchanges the zeros at −1.3 and −1.5 is small, but it moves resonator 8 by 0.2."""
    target, limits = design("9, three triplets")
    unit = ArrivingFilter.of(target, -0.25, np.random.default_rng(135))
    advice = synth.tune(unit.sweep(), target, **limits)
    true = (unit.matrix.values - target.values).diagonal()[1:-1]
    assert abs([x.delta for x in advice.resonators] - true).max() < 0.1


def test_a_close_call_is_said_only_until_a_moved_screw_settles_it():
    triplets = synth.design(order=6, return_loss=22, zeros_at=[1.2, 1.9], topology="inline+1-3,4-6", **BAND)
    first, second = real_solutions(triplets.values, "inline+1-3,4-6", near=triplets.values).matrices
    between = replace(triplets, values=(first + second * sign_flips(second, first)) / 2)
    unit = unit_of(triplets, 0)
    unit.matrix = triplets
    advice = synth.tune(unit.sweep(), between)
    assert advice.close_call and "close-call" in codes(advice)
    unit.turn((2, 2), 0.2)
    advice = synth.tune(unit.sweep(), between, start=advice)
    assert not advice.close_call
    assert advice.matrix.values == pytest.approx(unit.matrix.values, abs=0.05)
    assert not synth.tune(unit_of(TRIPLETS, 0.2).sweep(), TRIPLETS).close_call


@pytest.mark.parametrize("target", [QUARTET, LOPSIDED])
def test_swapped_ports_show_once_a_screw_has_moved(target):
    unit = unit_of(target, 0.3)
    advice = synth.tune(exchanged(sweep := unit.sweep()), target)
    for _ in range(4):  # While the two ends need like moves, either order of the ports suits the sweeps.
        if "ports-swapped" not in codes(advice):
            unit.turn(advice.steps[0].entry, advice.steps[0].change)
            advice = synth.tune(exchanged(sweep := unit.sweep()), target, start=advice)
    right = synth.tune(sweep, target)
    assert "ports-swapped" in codes(advice) - codes(right)
    assert [x.delta for x in advice.resonators] == pytest.approx(
        [x.delta for x in right.resonators], abs=0.05
    )


def test_the_steps_may_be_made_in_another_order():
    unit = unit_of(QUARTET, 0)
    unit.matrix = replace(QUARTET, values=QUARTET.values - np.diag([0, 0.5, 0, 0, 0, 0, 0.48, 0]))
    advice = synth.tune(unit.sweep(), QUARTET)
    unit.turn(advice.steps[1].entry, advice.steps[1].change)
    after = synth.tune(unit.sweep(), QUARTET, start=advice)
    assert "ports-swapped" not in codes(after) and after.steps[0].entry == advice.steps[0].entry


def test_swapped_ports_show_at_once_where_the_two_ends_differ():
    values = QUARTET.values.copy()
    values[0, 1] = values[1, 0] = 0.6
    target = replace(QUARTET, values=values)
    sweep = unit_of(target, 0.2).sweep()
    assert "ports-swapped" in codes(synth.tune(exchanged(sweep), target)) - codes(synth.tune(sweep, target))


@pytest.mark.parametrize("order, ports", [(3, 2), (9, 2), (9, 1)])
def test_a_filter_of_another_order_gets_no_advice(order, ports):
    sweep = unit_of(
        synth.design(order=order, return_loss=22, f0=1.8e9, bw=75e6, unloaded_q=3500), 0.05
    ).sweep()
    target = synth.design(order=5, return_loss=22, f0=1.8e9, bw=75e6, unloaded_q=3500)
    advice = synth.tune(synth.Sweep(sweep.frequency, sweep.s[:, :ports, :ports]), target)
    assert not advice.passed and not advice.steps


def test_the_memory_passes_through_measured_json(cli):
    unit = unit_of(QUARTET, 0)
    unit.turn((2, 2), 0.5)
    Path("t.json").write_text(synth.export(QUARTET, "json"))
    Path("a.s2p").write_text(synth.export(exchanged(unit.sweep()), "touchstone"))
    step = cli("tune", "a.s2p", "--target", "t.json", "--json").json["steps"][0]
    unit.turn(tuple(step["entry"]), step["change"])
    Path("a.s2p").write_text(synth.export(exchanged(unit.sweep()), "touchstone"))
    line = ["tune", "a.s2p", "--target", "t.json", "--start", "synth-out/measured.json", "-o", "next"]
    assert "The ports are swapped" in " ".join(cli(*line).out.split())  # Only the memory can tell.
    stored = json.loads(Path("synth-out/measured.json").read_text())
    stored["memory"]["beliefs"][0]["factor"].pop()
    Path("synth-out/measured.json").write_text(json.dumps(stored))
    done = cli(*line, "--json")
    assert done.status == 2 and "--start" not in done.json["next"][0]


def test_a_stored_memory_still_opens():
    from synth.files.measured import read_start

    start = read_start(ROOT / "tests" / "samples" / "measured-v1.json")
    sweep = unit_of(design("4, in line")[0], 0.3).sweep()
    advice = synth.tune(sweep, design("4, in line")[0], start=start)
    assert start._memory.unknowns.is_like(advice._memory.unknowns) and "memory-dropped" not in codes(advice)
    assert advice.matrix.values == pytest.approx(start.matrix.values, abs=0.01)


def test_a_span_that_holds_no_resonance_must_be_widened():
    unit = unit_of(QUARTET, 8)
    frequency = QUARTET.band.frequency(np.linspace(-3, 3, 201))
    noise = np.random.default_rng(0).normal(0, 2e-4, (201, 2, 2, 2)) @ [1, 1j]
    advice = synth.tune(synth.Sweep(frequency, unit.matrix.response(frequency) + noise), QUARTET)
    assert "sweep-too-narrow" in codes(advice) and np.isnan([x.delta for x in advice.resonators]).all()
    assert not advice.steps and "First widen the sweep" in synth.save(advice, "out").verdict


@pytest.mark.parametrize("s, code", [([[0.02]], "sweep-of-a-load"), ([[0, 0], [0.9, 0]], "no-reflection")])
def test_what_shows_no_filter_is_refused(s, code):
    frequency = QUARTET.band.frequency(np.linspace(-3, 3, 201))
    with pytest.raises(synth.InputError) as refused:
        synth.tune(synth.Sweep(frequency, np.exp(-1e-8j * frequency)[:, None, None] * s), QUARTET)
    assert refused.value.finding.code == code

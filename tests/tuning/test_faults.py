"""Simulated sweeps that are hard to advise on. Each is tuned against its design, with no settings."""

import pytest
from support import ROOT

import synth

SAMPLES = ROOT / "tests" / "samples" / "tuning"


def advice_for(name, target, **options):
    return synth.tune(synth.read(SAMPLES / name), synth.read_matrix(SAMPLES / f"{target}.json"), **options)


def note(advice, code):
    return next(x for x in advice.notes if x.code == code)


def test_screws_that_are_backed_out_are_brought_in_from_the_ends():
    advice = advice_for("backed-out-3bw.s2p", "t6")
    assert [x.error_hz / advice.target.bw for x in advice.resonators] == pytest.approx([3] * 6, abs=1)
    assert [{x.entry[0] for x in advice.steps[k : k + 2]} for k in (0, 2, 4)] == [{1, 6}, {2, 5}, {3, 4}]
    assert all(str(x).startswith("tune down") and x.change > 4 and x.shows for x in advice.steps[:6])


def test_strays_do_not_withhold_the_advice():
    advice = advice_for("stray-0.5bw.s2p", "t6")
    assert advice.passed and [x.error_hz for x in advice.resonators] == pytest.approx([30e6] * 6, abs=8e6)


def test_the_steps_make_up_for_strays_and_the_return_loss_is_the_sweeps():
    advice = advice_for("dead-end.s2p", "t6")
    assert not advice.tuned and advice.return_loss == pytest.approx(20.6, abs=0.05)
    assert advice.steps[-1].return_loss >= advice.target_return_loss - 1


def test_a_port_that_was_not_measured_is_said_to_be_worse():
    advice = advice_for("nano-tuned.s2p", "t6")
    found = note(advice, "port-not-measured").values
    assert not advice.tuned and found["port"] == 2
    assert abs(found["return_loss"] - 19.9) < 2 * found["uncertainty"] < 3
    assert not advice_for("nano-tuned.s2p", "t6", return_loss=21.5).tuned


def test_one_port_gives_advice():
    advice = advice_for("s11only.s1p", "t6")
    assert advice.passed and len(advice.steps) > 6 and note(advice, "port-not-measured")
    assert advice.return_loss < 14 and advice.steps[-1].return_loss > 20


def test_large_sure_errors_come_first():
    advice = advice_for("headline-stuck.s2p", "t9")
    assert {x.entry for x in advice.steps[:3]} == {(2, 2), (3, 3), (4, 4)}
    assert all(19e6 < x.error_hz < 29e6 for x in advice.resonators[1:4]) and not advice.close_call


def test_triplets_near_their_target_get_advice():
    advice = advice_for("triplets-refused-at-15dB.s2p", "t9")
    assert advice.passed and advice.return_loss < 16 and advice.steps[-1].return_loss > 21


def test_no_coupling_is_reversed_for_the_sake_of_another_solution():
    advice = advice_for("triplets-wrong-branch.s2p", "t9")
    assert not any(x.action.startswith("reverse") for x in advice.steps) and not advice.close_call
    # The rest of its distance from the aim makes up for the unit's dispersion.
    assert advice.matrix.values[4, 6] == pytest.approx(advice.target.values[4, 6], abs=0.07)

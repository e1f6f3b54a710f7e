"""Which of an analyser's sweeps count, and what entered turns teach."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tuning.test_tune import TARGET, changed

import synth
from synth.tuning.arriving import FilterWithScrews
from synth.tuning.settling import Settling
from synth.tuning.turns import Setting, TurnRecord

FREQUENCY = TARGET.band.frequency(np.linspace(-4, 4, 201))


def verdicts(responses, noise=3e-4, seed=0):
    random, settling = np.random.default_rng(seed), Settling()
    noisy = (s + noise * (random.normal(size=(*s.shape, 2)) @ [1, 1j]) for s in responses)
    return [settling.judge(synth.Sweep(FREQUENCY, s)) for s in noisy]


def response(offset=0.0):
    return changed({(3, 3): offset}).response(FREQUENCY)


@settings(max_examples=5)
@given(st.sampled_from([0, 1e-5, 1e-3, 1e-2]), st.floats(1, 30), st.integers(0, 99))
def test_noise_is_no_move_even_if_it_rises_along_the_sweep(noise, rise, seed):
    level = noise * np.where(TARGET.f0 < FREQUENCY, 1, 1 / rise)[:, None, None]
    assert verdicts([response()] * 60, level, seed) == ["moving", "new", *["same"] * 58]


def test_a_sweep_in_which_a_screw_moved_never_counts():
    before, after = response(), response(0.01)
    torn = np.concatenate([before[:100], after[100:]])
    found = verdicts([before, before, torn, after, after, after])
    assert found[2:] == ["moving", "moving", "new", "same"]
    assert verdicts([before, before, after, before, before])[2:] == ["moving", "moving", "same"]


def test_a_change_deep_in_the_stop_band_is_a_move():
    leaking = response() + 1e-4 * np.array([[0, 1], [1, 0]])
    assert verdicts([response()] * 2 + [leaking] * 2, noise=1e-5)[2:] == ["moving", "new"]


def test_jitter_settles_but_a_slow_turn_does_not():
    phases = np.random.default_rng(0).normal(0, 4e-3, 60)
    found = verdicts([response() * np.exp(1j * phase) for phase in phases])
    assert found[10:].count("same") > 40
    assert set(verdicts([response(0.002 * k) for k in range(30)])) == {"moving"}


def test_a_creep_is_caught_up_with():
    found = verdicts([response(1e-4 * k) for k in range(60)], noise=1e-5)
    assert found.count("moving") == 1 and 3 < found.count("new") < 20


def played(*events):
    """A record of three like screws, after sweeps (lists of values) and turns (screw, turns)."""
    record, number = TurnRecord((0, 0, 0)), 0
    for event in events:
        if isinstance(event, tuple):
            record = record.entered(*event)
        else:
            number += 1
            setting = Setting(number, np.array(event, float), np.full(3, 1e-3), False, None)
            record = record.after(setting, record.waiting)
    return record


@pytest.mark.parametrize(
    "events",
    [
        [(1, 0.5), [0, 0.2, 0]],  # Entered before it shows.
        [(1, 0.25), (1, 0.25), [0, 0.2, 0]],
        [[0, 0.2, 0], (1, 0.5), [0, 0.2, 0]],  # Entered afterwards.
        [[0, 0.05, 0], [0, 0.12, 0], [0, 0.2, 0], (1, 0.5), [0, 0.2, 0]],  # Made with two pauses.
        [[0, 0.2, 0], [0.3, 0.2, 0], (1, 0.5), [0.3, 0.2, 0]],  # After the next screw was turned.
        [[0, 0.1, 0], [0.3, 0.1, 0], (1, 0.5), [0.3, 0.3, 0]],  # An earlier move of it was not entered.
    ],
)
def test_a_turn_is_paired_with_its_own_move(events):
    record = played([0, 0, 0], *events)
    assert [x.change for x in record.turned] == pytest.approx([0.2]) and not record.waiting
    assert record.turns_for(1, -0.1)[:2] == (pytest.approx(-0.25, rel=0.02), True)
    guess, own, _ = record.turns_for(2, -0.1)
    assert not own and not record.knows(2) and -0.25 < guess < -0.2
    assert record.turns_for(1, 0.4).turns < 1 and record.turns_for(1, 1e3).turns <= 4


def test_a_turn_that_does_not_show_teaches_nothing():
    record = played([0, 0, 0], (1, 0.5), [0.3, 0, 0])
    assert record.knows(1) and np.isnan(record.turns_for(1, 0.1)[0])


def test_a_coarse_turn_that_does_not_show_puts_the_advice_in_doubt():
    first = Setting(1, np.array([-6.0, -6, -6]), np.array([0.01, np.inf, 0.01]), True, None)
    for screw, lost in ((0, [True, True]), (1, [False, True])):
        record = TurnRecord((0, 0, 0)).after(first)
        for number, expected in enumerate(lost, 2):
            record = record.entered(screw, 4)
            record = record.after(first._replace(number=number), record.waiting)
            assert record.has_lost(screw) == expected and not record.has_lost(2)


def test_a_gain_far_below_that_of_like_screws_drives_no_coarse_move():
    record = played([0, 0, 0], (0, 1), [1, 0, 0], (1, 1), [1, 1, 0], (2, 1), [1, 1, 0.1])
    assert record.turns_for(2, 3).turns < 3 and record.turns_for(2, 0.1).turns == pytest.approx(1, rel=0.02)


def test_a_turn_that_was_entered_the_wrong_way_round_is_overruled_or_undone():
    record = played([0, 0, 0], (0, -1), [0.1, 0, 0], (0, 1), [0.2, 0, 0])
    assert record.turns_for(0, 0.1)[0] == pytest.approx(1, rel=0.02)
    assert record.undone().undone().unentered == [(2, 0), (3, 0)]


def test_the_simulated_screws_are_unequal_and_not_linear():
    unit = FilterWithScrews.of(TARGET, 3, np.random.default_rng(0))
    offsets = [unit.unit.matrix.values.diagonal()]
    for screw, turns in ((0, 4), (0, 4), (1, 4)):
        unit.turn(screw, turns)
        offsets.append(unit.unit.matrix.values.diagonal())
    first, second, other = np.diff(offsets, axis=0)
    assert (offsets[0][1:-1] < -4).all() and second[1] > 1.1 * first[1] > 0 and 0 < first[2] < 0.05 * first[1]
    assert other[2] != pytest.approx(first[1], rel=0.05)
    with pytest.raises(synth.InputError, match="cannot go so far"):
        unit.turn(0, 20)


@pytest.mark.parametrize(("values", "named"), [([0.4, 0.2, 0], 1), ([0.4, 0.05, 0], 0), ([0, 0, 0], None)])
def test_what_a_rough_fit_corrects_is_not_taken_for_the_screw_that_was_turned(values, named):
    setting = Setting(2, np.array(values, float), np.full(3, 1e-3), True, None)
    assert played([0, 0, 0]).moved(setting, expected=1) == named

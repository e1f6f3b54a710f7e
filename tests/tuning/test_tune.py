"""Advice from a sweep and a target."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import real_data
from tuning.closed_loop import return_loss

import synth
from synth.coupling.enumeration import real_solutions
from synth.coupling.example import example_design
from synth.tuning.entries import entries_of

TARGET = example_design()
F0, BW = TARGET.f0, TARGET.bw


def changed(changes, target=TARGET, **options):
    values = target.values.copy()
    for (i, j), change in changes.items():
        values[i, j] = values[j, i] = values[i, j] + change
    return synth.CouplingMatrix(values, target.f0, target.bw, **{"unloaded_q": target.unloaded_q} | options)


def sweep_of(matrix, noise=1e-4):
    frequency = matrix.band.frequency(np.linspace(-3, 3, 301))
    error = np.random.default_rng(1).normal(0, noise, (301, 2, 2, 2)) @ [1, 1j]
    return synth.Sweep(frequency, matrix.response(frequency) + error)


def triplets():
    """Two triplets, and the other solution with the same response."""
    line = np.diag([1, 0.8, 0.58, 0.55, 0.58, 0.8, 1], 1) + np.diag([0, 0.2, 0, 0, -0.25, 0], 2)
    values = line + line.T + np.diag([0, 0, -0.3, 0, 0, 0.35, 0, 0])
    found = real_solutions(values, "inline+1-3,4-6", near=values).matrices
    return [synth.CouplingMatrix(x, F0, BW, unloaded_q=3000) for x in found]


def test_errors_come_in_hertz_and_in_words():
    advice = synth.tune(sweep_of(changed({(3, 3): 0.9, (0, 1): 0.05, (1, 2): -0.05, (2, 5): -0.02})), TARGET)
    found = {x.name: x for x in (*advice.resonators, *advice.couplings)}
    half = 0.9 * BW / 2
    assert found["resonator 3"].delta == pytest.approx(0.9, abs=1e-3)
    assert found["resonator 3"].error_hz == pytest.approx(np.hypot(F0, half) - half - F0, rel=1e-3)
    assert found["resonator 3"].words == "resonator 3 is 26.8 MHz low"
    assert found["coupling 1-2"].words == "coupling 1-2 is 3 MHz too weak"
    assert found["coupling 2-5"].words == "coupling 2-5 is 1.2 MHz too strong"  # It is negative.
    port = TARGET.values[0, 1]
    assert found["coupling S-1"].error_hz == pytest.approx(BW * ((port + 0.05) ** 2 - port**2), rel=1e-2)
    assert found["resonator 1"].words == "resonator 1 is on target"
    assert all(0 < x.uncertainty_hz < 1.5e6 for x in found.values())


def test_errors_that_balance_are_noted_only_in_fine_tuning():
    balanced = {
        (2, 3): 0.08,
        (4, 5): 0.08,
        (1, 2): 0.12,
        (5, 6): 0.12,
        (3, 4): 0.08,
        (0, 1): 0.07,
        (6, 7): 0.07,
    }
    fine, coarse = (synth.tune(sweep_of(changed(balanced | {(1, 1): x})), TARGET) for x in (0, 1.2))
    assert "errors-balance" in [x.code for x in fine.notes]
    levels = [x.return_loss for x in coarse.steps]
    assert min(np.diff(levels)) < -1 and "errors-balance" not in [x.code for x in coarse.notes]


def test_the_steps_are_sorted_and_their_predictions_come_true():
    changes = {(1, 1): 0.02, (4, 4): -0.4, (2, 3): 0.06}
    advice = synth.tune(sweep_of(changed(changes)), TARGET)
    assert [x.action for x in advice.steps] == [
        "lower resonator 4",
        "weaken coupling 2-3",
        "raise resonator 1",
    ]
    assert [str(x) for x in advice.steps] == [
        "tune down resonator 4 by 12 MHz",
        "weaken coupling 2-3 by 3.6 MHz",
        "tune up resonator 1 by 0.6 MHz",
    ]
    assert advice.return_loss == pytest.approx(return_loss(changed(changes)), abs=0.05)
    for step, entry in zip(advice.steps, [(4, 4), (2, 3), (1, 1)], strict=True):
        del changes[entry]
        assert step.return_loss == pytest.approx(return_loss(changed(changes)), abs=0.25)


def test_the_steps_end_once_the_goal_is_reached():
    small = {(k, k): 0.0012 * (-1) ** k for k in (1, 2, 5)}
    advice = synth.tune(sweep_of(changed(small | {(3, 3): 0.4})), TARGET)
    assert all(advice.resonators[k - 1].words.endswith(("low", "high")) for k, _ in small)
    assert [x.name for x in advice.steps] == ["resonator 3"]
    assert return_loss(changed(small)) > return_loss(TARGET) - 0.25
    finer = synth.tune(sweep_of(changed(small | {(3, 3): 0.4})), TARGET, tolerance=0.02)
    assert {f"resonator {k}" for k, _ in small} < {x.name for x in finer.steps}


@settings(max_examples=6)
@given(st.integers(0, 1000))
def test_the_first_step_is_a_large_error_and_each_takes_its_entry_to_the_target(seed):
    entries = entries_of(TARGET)
    errors = np.random.default_rng(seed).normal(0, 0.03, len(entries))
    advice = synth.tune(sweep_of(changed(dict(zip(entries, errors, strict=True)))), TARGET)
    for step in advice.steps:
        assert step.change == pytest.approx(-errors[entries.index(step.entry)], abs=5e-3)
    assert abs(advice.steps[0].change) > abs(errors).max() / 3


def test_tuned_needs_the_return_loss_and_the_rejection():
    advice = synth.tune(sweep_of(changed({(2, 2): 0.002})), TARGET)
    assert advice.tuned and not advice.steps
    assert not synth.tune(sweep_of(changed({(2, 2): 0.03})), TARGET).tuned
    other = synth.design(order=6, return_loss=22, f0=F0, bw=BW, zeros_at=(-2, 2), unloaded_q=3000)
    advice = synth.tune(sweep_of(other), TARGET)
    assert advice.return_loss > 21.5 and not advice.tuned
    assert "rejection" in " ".join(advice.notes)


def test_a_fault_that_the_matrix_misses_is_not_called_tuned():
    clean = sweep_of(TARGET)
    bump = 0.06 * np.exp(-(((clean.frequency - F0) / 3e6) ** 2) + 1j * np.angle(clean.s[:, 0, 0]))
    advice = synth.tune(
        synth.Sweep(clean.frequency, clean.s + bump[:, None, None] * [[1, 0], [0, 0]]), TARGET
    )
    assert all(check.passed for check in advice.checks) and not advice.tuned


def test_a_target_with_other_signs_gives_the_same_advice():
    signs = np.array([1, 1, -1, 1, 1, -1, -1, 1])
    turned = synth.CouplingMatrix(TARGET.values * np.outer(signs, signs), F0, BW)
    advice = synth.tune(sweep_of(changed({(1, 2): 0.1})), turned)
    assert [x.reason for x in advice.steps] == ["coupling 1-2 is 6 MHz too strong"]


def test_slopes_are_held_at_the_targets():
    target = changed(
        {}, slope=0.02 * np.diag([0, 1, 1, 1, 1, 1, 0], 1) + 0.02 * np.diag([0, 1, 1, 1, 1, 1, 0], -1)
    )
    for start in (None, TARGET):
        advice = synth.tune(sweep_of(changed({(5, 5): 0.3}, slope=target.slope)), target, start=start)
        assert [x.delta for x in advice.resonators] == pytest.approx([0, 0, 0, 0, 0.3, 0], abs=1e-3)


def test_the_solution_nearest_the_target_is_followed():
    for target in triplets():
        advice = synth.tune(sweep_of(changed({(2, 2): 0.1}, target)), target)
        assert [x.delta for x in advice.resonators] == pytest.approx([0, 0.1, 0, 0, 0, 0], abs=2e-3)
        assert not advice.close_call and "unique" not in " ".join(advice.notes)


def test_a_matrix_as_the_start_chooses_the_solution():
    first, second = triplets()
    for last in (first, second):
        advice = synth.tune(sweep_of(first), last, start=last)
        assert advice.matrix.values.diagonal() == pytest.approx(last.values.diagonal(), abs=5e-3)


def test_what_a_golden_unit_leaves_undetermined_gets_no_advice():
    uncertainty = np.zeros((8, 8))
    uncertainty[2, 2] = np.inf
    advice = synth.tune(sweep_of(changed({(2, 2): 0.2, (3, 3): 0.2})), changed({}, uncertainty=uncertainty))
    assert np.isnan(advice.resonators[1].delta) and advice.resonators[1].words.endswith("undetermined")
    assert [x.name for x in advice.steps] == ["resonator 3"]


def test_a_sweep_of_another_filter_gets_no_advice(cli, tmp_path):
    other = synth.design(order=9, return_loss=15, f0=F0, bw=BW)
    (tmp_path / "other.s2p").write_text(synth.export(sweep_of(other), "touchstone"))
    (tmp_path / "target.json").write_text(
        synth.export(synth.design(order=3, return_loss=20, f0=F0, bw=BW), "json")
    )
    done = cli("tune", "other.s2p", "--target", "target.json", "--json")
    assert done.status == 1 and not done.json["tuned"] and not done.json["steps"]
    assert {row["delta"] for row in done.json["resonators"]} == {None} and "--" not in done.json["verdict"]


def test_a_multiplexer_gets_advice_for_each_channel():
    from synth.multiplexer.example import example_diplexer, example_filters, example_junction, example_targets

    targets = example_targets()
    hidden = synth.tune(example_diplexer(), targets)
    known = synth.tune(example_diplexer(), targets, junction=example_junction())
    for port, (built, target) in enumerate(zip(example_filters(), targets, strict=True), 2):
        offsets = (built.values - target.values).diagonal()[1:-1]
        assert [x.delta for x in known.channels[port].resonators] == pytest.approx(offsets, abs=5e-3)
        found = [x.delta for x in hidden.channels[port].resonators]
        assert found == pytest.approx([*offsets[:-1], np.nan], abs=5e-3, nan_ok=True)
        assert f"resonator {target.order}" not in [step.name for step in hidden.channels[port].steps]
    sweep, band = example_diplexer(), targets[1].band
    swept = -20 * np.log10(abs(sweep.s[abs(band.lowpass(sweep.frequency)) <= 1, 0, 0]).max())
    assert hidden.channels[3].return_loss == pytest.approx(swept, abs=0.5)
    assert "Port 3" in hidden._repr_html_()
    assert "ndetermined on" not in " ".join(hidden.notes) and "resonator 4" in hidden.channels[2].notes[0]


def test_the_command_on_a_real_filter(cli):
    flags = "--order 10 --f0 11544.8MHz --bw 65.1MHz --topology inline+2-9,3-8,4-7,3-9,4-8,5-7"
    golden = real_data("bandpass/ku10-tuned.s2p")
    assert cli("extract", golden, *flags.split()).status == 0
    done = cli("tune", real_data("bandpass/ku10-resonator3-moved.s2p"), "--target", "synth-out/matrix.json")
    assert "First tune up resonator 3 by 27" in done.out
    assert "Tuned:" in cli("tune", golden, "--target", "synth-out/matrix.json").out


@pytest.fixture
def files(tmp_path):
    (tmp_path / "a.s2p").write_text(synth.export(sweep_of(changed({(1, 1): 0.2})), "touchstone"))
    (tmp_path / "t.json").write_text(synth.export(TARGET, "json"))
    (tmp_path / "3.json").write_text(
        synth.export(synth.design(order=3, return_loss=20, f0=F0, bw=BW), "json")
    )


def test_the_measured_matrix_starts_the_next_run(cli, files, tmp_path):
    first = cli("tune", "a.s2p", "--target", "t.json", "-o", "one", "--json").json
    assert first["couplings"][0]["between"] == ["S", "1"] and first["screws"] == []
    assert json.loads((tmp_path / "one/measured.json").read_text())["matrix"][1][1] == pytest.approx(
        0.2, abs=1e-3
    )
    assert 'class="verdict pending"' in (tmp_path / "one/report.html").read_text("utf-8")
    again = cli("tune", "a.s2p", "--target", "t.json", "--start", "one/measured.json", "--json").json
    assert again["steps"][0]["action"] == "raise resonator 1"


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--target a.s2p", "synth extract"),
        ("--target t.json --target t.json", "3 are expected"),
        ("--target t.json --start 3.json", "the earlier result is for order 3"),
        ("--target t.json --screws t.json", "synth.screws"),
        ("--target t.json --junction a.s2p", "multiplexer"),
        ("--target t.json --tolerance nan", "tolerance"),
        ("--target t.json --limit 0", "limit"),
    ],
)
def test_bad_input_is_refused(cli, files, tmp_path, flags, message):
    done = cli("tune", "a.s2p", *flags.split())
    assert done.status == 2 and message in done.err and not (tmp_path / "synth-out").exists()

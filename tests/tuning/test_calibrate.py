"""Learning the screws from a log, and the whole loop with them."""

import json
import re

import numpy as np
import pytest
from support import ROOT, real_data
from tuning.closed_loop import calibrated, sweeps_needed, write_log
from tuning.test_tune import triplets

import synth
from synth.coupling.example import example_design
from synth.tuning.entries import entries_of, gather
from synth.tuning.example import SimulatedFilter
from synth.tuning.fitting import solutions_of
from synth.views.screws import outcome

TARGET = example_design()
SMALL = synth.design(order=3, return_loss=20, f0=1e9, bw=2e7, unloaded_q=3000)


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """A filter with 14 screws, calibrated from 8 sweeps."""
    return calibrated(tmp_path_factory.mktemp("log"), TARGET, 0)


def small_log(folder, change=lambda device, positions: None, sweeps=6):
    random = np.random.default_rng(3)
    device = SimulatedFilter.of(SMALL, random)
    positions = np.array([device.detuned(random, 0.4) for _ in range(sweeps)])
    change(device, positions)
    return device, write_log(folder, device, positions, random)


def test_gains_and_cross_talk_come_from_fewer_sweeps_than_screws(bench):
    device, screws = bench
    effects = gather(screws.effects, entries_of(TARGET))
    assert [x.gain for x in screws.screws] == pytest.approx(device.effects.diagonal(), rel=0.05)
    assert effects == pytest.approx(device.effects, abs=0.025)
    assert effects[2, 3] > 0.03  # Resonator 3's screw pulls resonator 4.
    assert not screws.unknown and all(check.passed for check in screws.checks)


def test_moves_are_about_as_good_as_leaving_one_out_says(bench):
    device, screws = bench
    random, errors = np.random.default_rng(5), []
    for _ in range(4):
        positions = device.detuned(random, 0.3)
        advice = synth.tune(device.sweep(positions, random), TARGET, screws=screws)
        errors.append(positions + [x.move for x in advice.screws] - device.tuned)
    actual, claimed = np.sqrt(np.mean(np.square(errors)[:, :6])), screws.leave_one_out["resonator screws"]
    assert claimed / 8 < actual < claimed * 1.5 < 0.03


def test_the_printed_advice_tunes_the_filter(bench):
    counts = [sweeps_needed(*bench, seed) for seed in range(20)]
    assert counts.count(None) <= 1


def test_a_screw_outside_the_log_draws_a_warning(bench):
    device, screws = bench
    positions = device.tuned + 0.9 * np.eye(14)[1]
    advice = synth.tune(device.sweep(positions, np.random.default_rng(0)), TARGET, screws=screws)
    assert "R2" in [x.name for x in advice.screws if not x.in_range]
    assert advice.screws[0].in_range and "Outside the calibrated range" in " ".join(advice.notes)


def test_idle_and_useless_screws_are_named_and_a_reversed_one_is_learned(tmp_path):
    def change(device, positions):
        positions[:, 0] = device.tuned[0]
        device.effects[1] *= -1
        device.effects[4] = 0

    device, log = small_log(tmp_path, change, sweeps=9)
    screws = synth.calibrate(log, SMALL)
    assert screws.unknown == ("R1", "K12") and screws.screws[1].gain < -0.7
    sweep = device.sweep(device.tuned + np.array([0.2, 0.1, 0, 0, 0, 0, 0]), np.random.default_rng(0))
    advice = synth.tune(sweep, SMALL, screws=screws)
    assert np.isnan(advice.screws[0].move) and advice.screws[1].move == pytest.approx(-0.1, abs=0.02)
    assert "raise resonator 1" in [step.action for step in advice.steps]


def test_one_screw_at_a_time_is_a_good_log(tmp_path):
    def change(device, positions):
        positions[:] = device.tuned + 0.3 * np.eye(8, 7)

    device, log = small_log(tmp_path, change, sweeps=8)
    screws = synth.calibrate(log, SMALL)
    assert [x.gain for x in screws.screws] == pytest.approx(device.effects.diagonal(), rel=0.08)
    assert all(check.passed for check in screws.checks) and "Too few sweeps move" in " ".join(screws.notes)


def test_screws_that_moved_as_one_and_a_mistyped_position_are_named(tmp_path):
    def change(device, positions):
        positions[:, 1] = positions[:, 0]

    _, log = small_log(tmp_path, change)
    log.write_text(re.sub(r"(?m)^(4\.s2p,.*,)[\d.]+$", r"\g<1>45", log.read_text()))
    notes = " ".join(synth.calibrate(log, SMALL).notes)
    assert "separated for R1, R2, each" in notes and "K3L = 45 for 4.s2p" in notes


def test_a_log_that_does_not_match_its_sweeps_fails(cli, tmp_path):
    _, log = small_log(tmp_path, sweeps=8)
    log.write_text(re.sub(r"(\d)\.s2p", lambda x: f"{(int(x[1]) + 3) % 8}.s2p", log.read_text()))
    (tmp_path / "t.json").write_text(synth.export(SMALL, "json"))
    assert cli("calibrate", log, "--target", "t.json").status == 1


def test_the_log_decides_which_solution_is_physical(tmp_path):
    physical, other = triplets()
    device, _ = calibrated(tmp_path, physical, 1, turns=0.3)
    screws = synth.calibrate(tmp_path / "log.csv", other)
    assert abs(screws.target.values) == pytest.approx(abs(physical.values), abs=1e-3)
    assert "another solution than the target's" in " ".join(screws.notes)
    random = np.random.default_rng(0)
    positions = device.detuned(random, 0.3)
    advice = synth.tune(device.sweep(positions, random), other, screws=screws)
    assert [x.move for x in advice.screws[:6]] == pytest.approx((device.tuned - positions)[:6], abs=0.03)


def test_the_real_log():
    target = synth.read_matrix(real_data("bandpass/coax9-target.json"))
    screws = synth.calibrate(real_data("bandpass/coax9-screws.csv"), solutions_of(target, target)[-1])
    assert screws.leave_one_out["resonator screws"] < 0.02
    assert screws.target.values == pytest.approx(target.values, abs=0.005)
    assert not [name for name in screws.unknown if name.startswith("d")]
    assert np.isfinite(screws._record.observed).all()


def test_the_file_gives_the_same_calibration(bench, tmp_path):
    _, screws = bench
    (tmp_path / "screws.json").write_text(outcome(screws).files["screws.json"])
    again = synth.read_screws("screws.json")
    assert again.effects == pytest.approx(screws.effects) and again.leave_one_out == screws.leave_one_out
    with pytest.raises(synth.InputError, match="calibration is for order 6"):
        synth.tune(synth.example(), SMALL, screws=again)


SAMPLE = ROOT / "tests/samples/screws-v1.json"


def test_the_first_version_of_the_file_opens():
    screws, stored = synth.read_screws(SAMPLE), json.loads(SAMPLE.read_text())["screws"]
    assert [x.name for x in screws.screws] == [x["name"] for x in stored]
    assert [x.gain for x in screws.screws] == pytest.approx([x["gain"] for x in stored], rel=0.05)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x.update(target=[1]),
        lambda x: x.update(screws=[]),
        lambda x: x.update(notes="x"),
        lambda x: x["entries"].pop(),
        lambda x: x["screws"][0].update(entry="9"),
        lambda x: x["screws"][0].pop("name"),
        lambda x: x["sweeps"][0]["positions"].pop(),
        lambda x: x["sweeps"][0]["positions"].__setitem__(0, None),
        lambda x: x["sweeps"][0]["values"].__setitem__(0, 1e300),
        lambda x: x.update(sweeps=x["sweeps"][:1]),
    ],
)
def test_a_spoilt_file_is_refused(tmp_path, spoil):
    document = json.loads(SAMPLE.read_text())
    spoil(document)
    (tmp_path / "screws.json").write_text(json.dumps(document))
    with pytest.raises(synth.InputError, match=r"screws\.json"):
        synth.read_screws("screws.json")

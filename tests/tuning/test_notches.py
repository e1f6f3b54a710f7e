"""Tuning and yield for band-stop, pass-reject and dual-band filters."""

import json

import numpy as np
import pytest
from extraction import notches
from tuning import notch_loop

import synth
from synth.coupling.bands import bands_of

F0, FREQUENCY = notches.F0, notches.F0 + np.linspace(-10e6, 10e6, 601)
IDEAL = notches.line_of_cavities(3, 2e6, 8000.0)


@pytest.fixture(scope="module")
def golden():
    return synth.extract(synth.Sweep(FREQUENCY, IDEAL.response(FREQUENCY))).matrix


def swept(circuit):
    return notches.measured(notches.Device(3, FREQUENCY, circuit.response(FREQUENCY)))


def test_cavities_on_real_lines_come_to_their_mask():
    sweeps, margin = notch_loop.tune_cavities(3, 2)
    assert sweeps <= 4 and margin > 0


def test_a_duplexers_rods_come_to_their_mask():
    sweeps, margin = notch_loop.tune_pass_reject(1, 2)
    assert sweeps <= 3 and margin > 0


@pytest.mark.parametrize("kind", notch_loop.MASKS)
def test_a_design_comes_to_its_mask(kind):
    sweeps, margin = notch_loop.tune_entries(notch_loop.design(kind), 0)
    assert sweeps <= 4 and margin > 0


def test_the_cavity_that_is_off_is_named_with_its_error(golden):
    assert synth.tune(swept(IDEAL), golden).tuned
    advice = synth.tune(swept(notches.detuned(IDEAL, 1, frequency=4e5)), golden)
    assert not advice.tuned and str(advice.steps[0]) == "tune down resonator 2 by 0.4 MHz"
    assert [x.error_hz for x in advice.resonators] == pytest.approx([0, 4e5, 0], abs=2e4)


def test_the_memory_of_cavities_is_saved(cli, tmp_path, golden):
    (tmp_path / "target.json").write_text(synth.export(golden, "json"))
    (tmp_path / "unit.s2p").write_text(
        synth.export(swept(notches.detuned(IDEAL, 0, width=1.5)), "touchstone")
    )
    common = "tune", tmp_path / "unit.s2p", "--target", tmp_path / "target.json"
    cli(*common, "-o", tmp_path / "first")
    assert "memory" in json.loads((tmp_path / "first" / "measured.json").read_text())
    assert (
        "weaken coupling S-1"
        in cli(*common, "--start", tmp_path / "first" / "measured.json", "-o", tmp_path).out
    )


def test_a_notch_outside_the_sweep_gets_no_advice(golden):
    advice = synth.tune(swept(notches.detuned(IDEAL, 2, frequency=1e8)), golden)
    assert not (advice.passed or advice.tuned or advice.steps)


@pytest.mark.parametrize("kind", notch_loop.MASKS)
def test_without_a_specification_the_bands_are_the_responses(kind):
    design = notch_loop.design(kind)
    target = synth.CouplingMatrix(design.values, design.f0, design.bw)
    advice = synth.tune(target, target)
    assert advice.tuned and advice.return_loss > 10
    (low, high), *_ = bands_of(target).stops
    result = synth.estimate_yield(target, frequency_tolerance=1e3, coupling_tolerance=1e-4, trials=20)
    assert result.fraction == 1 and any("stop band" in name for name in result.limits)
    assert abs(target.response([(low + high) / 2])[0, 1, 0]) < 0.1


def test_a_cavitys_tolerances_are_its_frequency_and_its_coupling(golden):
    result = synth.estimate_yield(golden, frequency_tolerance=5e4, trials=100)
    couplings = {"coupling S-1", "coupling 2-L", "coupling S-3"}
    assert set(result.influences) == couplings | {f"resonator {k}" for k in (1, 2, 3)}


def test_limits_in_the_wrong_band_are_refused(golden):
    with pytest.raises(synth.InputError, match="outside the target's band"):
        synth.tune(swept(IDEAL), golden, pass_bands=[(F0 - 1e5, F0 + 1e5, 1)])

"""Targets from other programs, with small values outside the real topology."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from support import real_data
from tuning.closed_loop import write_log
from tuning.test_tune import TARGET, changed, sweep_of

import synth
from synth.tuning.entries import topology_of
from synth.tuning.example import SimulatedFilter
from synth.tuning.fill_in import without_fill_in

BAND = {"f0": 1.8e9, "bw": 50e6, "unloaded_q": 4000, "return_loss": 22}
WEAK = synth.design(order=6, zeros_at=[-4, 4], topology="inline+2-5", **BAND)  # Its cross coupling is 0.015.
CANONICAL = synth.design(
    order=4, zeros_at=[-8, -3, 3, 8], topology="inline+1-4,S-L", **BAND
)  # S-L is 0.0015.


def filled(design, size, seed=200):
    noise = np.triu(np.random.default_rng(seed).normal(0, size, design.values.shape), 1)
    return replace(design, values=design.values + (noise + noise.T) * (abs(design.values) < 1e-9))


def noted(result, code):
    return [name for x in result.notes if x.code == code for name in x.values["couplings"]]


def cst(name):
    return synth.read_matrix(real_data(f"bandpass/ku10-{name}.cst.txt"), f0=11544.8e6, bw=65.1e6)


@pytest.mark.parametrize("moved, change", [(3, 0.865), (5, -0.373)])
def test_a_cst_matrix_finds_the_resonator_that_was_moved(moved, change):
    """The changes are CST's own, from its matrices of the two states."""
    name = f"resonator{moved}-moved"
    advice = synth.tune(synth.read(real_data(f"bandpass/ku10-{name}.s2p")), cst("tuned"))
    assert str(topology_of(advice.target)) == "inline+2-9,3-8,4-7"
    assert noted(advice, "small-couplings-kept") == ["2-9"] and len(noted(advice, "fill-in-removed")) == 6
    offsets = [x.delta for x in advice.resonators]
    assert offsets.pop(moved - 1) == pytest.approx(change, abs=0.04) and max(map(abs, offsets)) < 0.025
    for found in (advice, synth.tune(cst(name), cst("tuned"))):
        assert found.steps[0].entry == (moved, moved) and found.steps[0].change * change < 0
        assert np.isfinite([x.delta for x in (*found.resonators, *found.couplings)]).all()


@pytest.mark.parametrize("size", [1e-6, 1e-4, 1e-3])
def test_a_full_matrix_keeps_its_weak_cross_coupling(size):
    advice = synth.tune(sweep_of(changed({(3, 3): 0.3}, WEAK)), filled(WEAK, size))
    assert topology_of(advice.target) == topology_of(WEAK) and noted(advice, "small-couplings-kept") == [
        "2-5"
    ]
    assert [x.delta for x in advice.resonators] == pytest.approx([0, 0, 0.3, 0, 0, 0], abs=0.002 + 5 * size)


def test_an_unfinished_similarity_transform_is_undone():
    angles = np.pad(np.triu(np.random.default_rng(201).normal(0, 3e-3, (6, 6)), 1), 1)
    rotation = expm(angles - angles.T)
    found = without_fill_in(replace(TARGET, values=rotation @ TARGET.values @ rotation.T)).matrix
    assert found.values == pytest.approx(TARGET.values, abs=1e-4)


def test_a_coupling_as_small_as_the_fill_in_is_named_and_can_be_kept():
    target, sweep = filled(CANONICAL, 1e-3), sweep_of(CANONICAL)
    advice = synth.tune(sweep, target)
    assert "S-L" in noted(advice, "fill-in-doubtful")
    advice = synth.tune(sweep, target, topology="S-L", start=advice)
    assert topology_of(advice.target) == topology_of(CANONICAL)


def test_designs_and_golden_units_are_left_alone():
    golden = replace(filled(TARGET, 1e-4), uncertainty=np.zeros((8, 8)))
    for matrix in (TARGET, WEAK, CANONICAL, golden):
        assert without_fill_in(matrix).matrix is matrix


def test_a_target_with_too_many_strong_couplings_gets_a_note():
    target = changed({(2, 4): 0.08, (3, 5): 0.08})
    assert "target-has-spare-couplings" in [x.code for x in synth.tune(sweep_of(target), target).notes]


def test_calibration_yield_and_watching_use_the_same_couplings(tmp_path):
    target, random = filled(TARGET, 3e-4), np.random.default_rng(202)
    device = SimulatedFilter.of(TARGET, random)
    log = write_log(tmp_path, device, [device.detuned(random, 0.5) for _ in range(5)], random)
    screws = synth.calibrate(log, target)
    assert screws.passed and topology_of(screws.target) == topology_of(TARGET)
    with synth.watch(tmp_path / "0.s2p", target, screws=screws) as session:
        assert session.wait(1, timeout=60) and session.latest.steps[0].action.startswith("move")
    ours, plain = (synth.estimate_yield(x, return_loss=19, trials=200) for x in (target, TARGET))
    assert set(ours.influences) == set(plain.influences)
    assert ours.fraction == pytest.approx(plain.fraction, abs=0.05)
    assert noted(screws, "fill-in-removed") == noted(ours, "fill-in-removed")
    assert noted(session.latest, "fill-in-removed") == noted(ours, "fill-in-removed") != []


def test_the_tuning_sheet_lists_only_the_real_couplings(cli, tmp_path):
    target = filled(TARGET, 3e-4)
    (tmp_path / "target.json").write_text(synth.export(target, "json"))
    names = [[x.split(",")[0] for x in synth.export(m, "sheet-csv").splitlines()] for m in (target, TARGET)]
    assert names[0] == names[1] and "fill-in" in synth.export(target, "sheet")
    assert "fill-in" in cli("export", "target.json", "--format", "sheet-csv").out

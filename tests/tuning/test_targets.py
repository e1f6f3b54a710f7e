"""Targets that the unit does not quite follow, and results that stand in for a matrix."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from support import real_data
from tuning.closed_loop import return_loss
from tuning.test_tune import BW, F0, TARGET, changed, sweep_of, triplets

import synth
from synth.multiplexer.example import example_diplexer, example_filters, example_targets
from synth.tuning.entries import entries_of, scatter
from synth.views.deembedding import channel_folder

STRAY = {(3, 5): 0.06}


def corrected(unit, advice):
    deltas = np.array([x.delta for x in (*advice.resonators, *advice.couplings)])
    values = unit.values - scatter(deltas, entries_of(advice.target), unit.order)
    return synth.CouplingMatrix(values, F0, BW, unloaded_q=unit.unloaded_q)


def test_the_other_screws_make_up_for_a_stray_coupling():
    unit = changed(STRAY | {(1, 1): 0.2})
    blind = synth.tune(sweep_of(unit), TARGET)
    assert blind.passed and return_loss(corrected(unit, blind)) > 20
    advice = synth.tune(sweep_of(unit), TARGET, topology="3-5", start=blind)
    (found,) = (x.values for x in advice.notes if x.code == "strays-compensated")
    assert found["couplings"] == ["3-5"] and found["bandwidths"] == pytest.approx([3.6e6], rel=0.15)
    assert "coupling 3-5" not in [x.name for x in advice.steps]
    assert return_loss(changed(STRAY)) < 19 and return_loss(corrected(unit, advice)) > 21
    assert advice.steps[-1].return_loss == pytest.approx(return_loss(corrected(unit, advice)), abs=0.3)
    after = synth.tune(sweep_of(corrected(unit, advice)), TARGET, topology="inline+3-5", start=advice)
    assert not after.steps and not after.tuned and "dB of rejection" in " ".join(after.notes)


def test_faint_strays_in_a_clean_sweep_do_not_withhold_the_advice():
    design = synth.design(order=5, return_loss=22, f0=F0, bw=BW, unloaded_q=3000)
    sweep = sweep_of(changed({(2, 2): 0.3, (1, 3): 0.002, (1, 4): -0.002, (1, 5): 0.001}, design))
    advice = synth.tune(sweep, design)
    assert [x.delta for x in advice.resonators] == pytest.approx([0, 0.3, 0, 0, 0], abs=0.005)
    assert advice.passed


@pytest.mark.parametrize(
    "topology, message",
    [("2-4,1-3", "more couplings"), ("2-9", "resonator 9"), ("", "empty"), (["2-4"] * 2, "2 topologies")],
)
def test_strays_that_cannot_be_fitted_are_refused(topology, message):
    with pytest.raises(synth.InputError, match=message):
        synth.tune(sweep_of(TARGET), TARGET, topology=topology)


def test_a_design_without_a_real_filters_stray():
    design = synth.design(
        order=6, return_loss=22, f0=1949769217, bw=60e6, zeros_at=[2.14], topology="inline+3-5"
    )
    advice = synth.tune(synth.read(real_data("bandpass/stripline6.s2p")), design, topology="2-5")
    assert advice.passed and "stray couplings 2-5" in " ".join(advice.notes)
    assert advice.steps[-1].return_loss > advice.target_return_loss - 1
    assert "falls before" in " ".join(advice.notes)


def test_it_is_said_when_losses_lower_the_goal():
    ideal = changed({}, unloaded_q=np.inf)
    lossy = changed({}, unloaded_q=[150, 3000, 3000, 3000, 3000, 3000])
    advice = synth.tune(sweep_of(lossy), ideal)
    (found,) = (x.values for x in advice.notes if x.code == "losses-lower-goal")
    assert [found["target_db"], found["left_db"]] == pytest.approx([22, return_loss(lossy)], abs=0.2)


def test_fitted_slopes_draw_a_warning():
    slope = 0.02 * (np.eye(8, k=1) + np.eye(8, k=-1))
    sweep = sweep_of(changed({(2, 2): 0.3, (4, 4): 0.2}, slope=slope))
    golden = changed({}, slope=slope, uncertainty=np.zeros((8, 8)))
    assert "dispersion was fitted" in " ".join(synth.tune(sweep, golden).notes)
    assert not synth.tune(sweep, changed({}, slope=slope)).notes


def test_an_extractions_remarks_on_what_tuning_decides_are_left_out():
    slope = 0.02 * (np.eye(8, k=1) + np.eye(8, k=-1)) * np.pad(np.ones((6, 6)), 1)
    rich = changed({(2, 4): 0.02, (1, 3): 0.02})
    cases = {
        "unique": (triplets()[0], triplets()[0]),
        "Dispersion": (changed({}, slope=slope), TARGET),
        "Do not tune": (rich, rich),
    }
    for words, (unit, target) in cases.items():
        assert words in " ".join(synth.extract(sweep_of(unit), start=target).notes)
        assert words not in " ".join(synth.tune(sweep_of(unit), target).notes)


def test_a_channels_folder_keeps_its_marks(cli, tmp_path):
    target = example_targets()[0]
    found = synth.deembed(example_diplexer(), order=4, f0=[1.92e9, 1.98e9], bw=40e6)
    for name, text in channel_folder(found.channels[0], {}, (), "auto").files.items():
        (tmp_path / Path(name).name).write_text(text, "utf-8")
    (tmp_path / "t.json").write_text(synth.export(target, "json"))
    offsets = (example_filters()[0].values - target.values).diagonal()[1:-2]
    for name in ("model.s2p", "matrix.json"):
        advice = cli("tune", name, "--target", "t.json", "--json").json
        *outer, last = advice["resonators"]
        assert [x["delta"] for x in outer] == pytest.approx(offsets, abs=0.01)
        assert last["delta"] is advice["couplings"][-1]["delta"] is None and not advice["tuned"]
    assert outer[0]["uncertainty"] == pytest.approx(found.channels[0].matrix.uncertainty[1, 1], rel=0.5)


def test_results_serve_as_targets_and_starts():
    golden = synth.extract(sweep_of(TARGET), start=TARGET)
    advice = synth.tune(sweep_of(changed({(2, 2): 0.2})), golden, start=golden)
    assert [x.name for x in advice.steps] == ["resonator 2"]

    sweep = example_diplexer()
    found = synth.deembed(sweep, target=example_targets())
    for channel in pickle.loads(pickle.dumps(synth.tune(sweep, found, start=found))).channels.values():
        assert [x.delta for x in channel.resonators] == pytest.approx(
            [0, 0, 0, np.nan], abs=2e-3, nan_ok=True
        )
    assert synth.deembed(sweep, target=found).rms == pytest.approx(found.rms, rel=0.01)
    one = found.channels[0]
    alone = synth.tune(sweep_of(changed({(1, 1): 0.2}, one.matrix)), one, start=one)
    assert [x.delta for x in alone.resonators] == pytest.approx([0.2, 0, 0, np.nan], abs=2e-3, nan_ok=True)
    with pytest.raises(synth.InputError, match="kind of device"):
        synth.tune(sweep_of(one.matrix), one, start=found)

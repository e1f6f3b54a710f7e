"""A specification: the margins, the verdict, and the settings that are aimed at."""

import json
from pathlib import Path

import numpy as np
import pytest
from tuning.closed_loop import return_loss
from tuning.test_targets import corrected
from tuning.test_tune import BW, F0, TARGET, changed, sweep_of

import synth
from synth.multiplexer.example import example_diplexer, example_targets

STOP = (*TARGET.band.frequency([1.6, 2.8]).tolist(), 25.0)
PASS = (*TARGET.band.frequency([-0.8, 0.8]).tolist(), 1.0)


def codes(advice):
    return {x.code for x in advice.notes}


def test_each_margin_is_the_sweeps():
    sweep = sweep_of(changed({(2, 2): 0.05}))
    advice = synth.tune(sweep, TARGET, return_loss=18, pass_bands=[PASS], stop_bands=[STOP])
    f, loss = sweep.frequency, -20 * np.log10(abs(sweep.s))
    passing, stopping = ((f >= low - 1) & (f <= high + 1) for low, high, _ in (PASS, STOP))
    matched = loss[passing][:, [0, 1], [0, 1]].min()
    expected = [matched - 18, 1 - loss[passing, 1, 0].max(), loss[stopping, 1, 0].min() - 25]
    assert [x.kind for x in advice.margins] == ["return loss", "pass", "stop"]
    assert [x.margin_db for x in advice.margins] == pytest.approx(expected, abs=1e-6)
    assert advice.return_loss == pytest.approx(matched) and advice.target_return_loss == 18
    assert advice.tuned == (min(expected) >= 0)


def test_tuned_means_that_the_specification_is_met():
    unit = changed({(2, 2): 0.05})
    assert not synth.tune(sweep_of(unit), TARGET).tuned
    assert synth.tune(sweep_of(unit), TARGET, return_loss=return_loss(unit) - 0.3).tuned
    assert not synth.tune(sweep_of(unit), TARGET, return_loss=return_loss(unit) + 0.3).tuned
    # A filter that passes nothing keeps any stop band.
    assert not synth.tune(sweep_of(changed({(3, 3): 2.5})), TARGET, stop_bands=[STOP]).tuned


def test_lossy_cables_do_not_make_a_filter_tuned():
    unit = changed({(2, 2): 0.05})
    sweep = sweep_of(unit)
    advice = synth.tune(
        synth.Sweep(sweep.frequency, 0.7 * sweep.s), TARGET, return_loss=return_loss(unit) + 1.5
    )
    assert advice.margins[0].margin_db > 1 and not advice.tuned and advice.steps
    assert {"met-only-as-swept", "lossy-cables"} <= codes(advice)


def test_nor_does_a_band_edge_between_two_points():
    unit = changed({(k, k): 0.02 for k in range(1, 7)})
    frequency = TARGET.band.frequency(np.linspace(-2.95, 2.95, 60))
    advice = synth.tune(synth.Sweep(frequency, unit.response(frequency)), TARGET, return_loss=20)
    assert advice.return_loss == pytest.approx(return_loss(unit), abs=0.2)
    assert return_loss(unit) < 19 and not advice.tuned and advice.steps


@pytest.mark.parametrize(
    "band, noise, code",
    [
        ((3 * F0, 4 * F0, 30), 1e-4, "band-not-measured"),
        ((*STOP[:2], 80), 1e-3, None),
        ((STOP[0], np.inf, 25), 1e-4, "band-partly-swept"),
    ],
)
def test_what_the_sweep_cannot_show_is_said(band, noise, code):
    advice = synth.tune(sweep_of(TARGET, noise), TARGET, return_loss=18, stop_bands=[band])
    assert advice.tuned == (code == "band-partly-swept")
    assert (code or "limits-out-of-reach") in codes(advice)


def test_noise_that_hides_a_limit_is_named():
    target = synth.design(order=9, return_loss=22, f0=F0, bw=BW, unloaded_q=3000)
    band = (*target.band.frequency([2.2, 3]).tolist(), 75)
    advice = synth.tune(sweep_of(target, 1e-3), target, return_loss=18, stop_bands=[band])
    assert not advice.tuned and "noise-hides-limit" in codes(advice)


def test_the_steps_trade_return_loss_for_the_rejection_that_is_asked_for():
    edge = TARGET.band.frequency([1.25, 1.3])
    own = -20 * np.log10(abs(TARGET.response(edge)[:, 1, 0]).max())
    advice = synth.tune(sweep_of(TARGET), TARGET, return_loss=19, stop_bands=[(*edge, own + 3)])
    after = corrected(TARGET, advice)
    assert not advice.tuned and return_loss(after) > 19
    assert -20 * np.log10(abs(after.response(edge)[:, 1, 0]).max()) > own + 3


def test_a_stray_that_puts_the_specification_out_of_reach_is_named():
    target = synth.design(order=5, return_loss=22, f0=F0, bw=BW, unloaded_q=3000)
    bands = [(*target.band.frequency(edges).tolist(), 29) for edges in ([-3, -2], [2, 3])]
    limits = {"return_loss": 21, "stop_bands": bands}
    assert synth.tune(sweep_of(target), target, **limits).tuned
    advice = synth.tune(sweep_of(changed({(2, 4): 0.1}, target)), target, **limits)
    found = next(x for x in advice.notes if x.code == "stray-puts-limits-out-of-reach").values
    assert found["coupling"] in ("1-3", "2-4", "3-5") and found["bandwidth"] == pytest.approx(
        0.1 * BW, rel=0.5
    )
    assert found["cost_db"] >= found["short_db"] > 0


def test_a_target_keeps_its_specification(cli):
    stored = json.loads(synth.export(TARGET, "json"))
    stored["specification"] = {"return_loss_db": 15, "stop_bands": [[STOP[0], None, 25]]}
    Path("t.json").write_text(json.dumps(stored))
    Path("a.s2p").write_text(synth.export(sweep_of(changed({(2, 2): 0.03})), "touchstone"))
    again = json.loads(synth.export(synth.read_matrix("t.json"), "json"))["specification"]
    assert again == stored["specification"] | {"pass_bands": []}
    done = cli("tune", "a.s2p", "--target", "t.json", "--json").json
    assert done["tuned"] and [(x["kind"], x["limit_db"]) for x in done["margins"]] == [
        ("return loss", 15),
        ("stop", 25),
    ]
    done = cli("watch", "a.s2p", "--target", "t.json", "--return-loss", 21.5, "--sweeps", 1, "--json").json
    assert not done["tuned"] and [x["limit_db"] for x in done["margins"]] == [21.5, 25]
    assert synth.estimate_yield(synth.read_matrix("t.json"), trials=20).fraction == 1
    Path("t.json").write_text(json.dumps(stored | {"specification": {"return_los": 15}}))
    assert "return_loss_db" in cli("tune", "a.s2p", "--target", "t.json").err


@pytest.mark.parametrize(
    "flags, message",
    [("--return-loss -20", "positive"), ("--stop 1GHz:3GHz:30", "centre"), ("--pass 1920:1980:1", "outside")],
)
def test_limits_that_cannot_be_this_filters_are_refused(cli, flags, message):
    Path("t.json").write_text(synth.export(TARGET, "json"))
    Path("a.s2p").write_text(synth.export(sweep_of(TARGET), "touchstone"))
    done = cli("tune", "a.s2p", "--target", "t.json", *flags.split())
    assert done.status == 2 and message in done.err


def test_each_channel_of_a_multiplexer_gets_its_own_limits():
    targets = example_targets()
    upper = targets[1].band.frequency([-0.5, 0.5]).tolist()
    advice = synth.tune(
        example_diplexer(), targets, return_loss=3, pass_bands=[(*upper, 3)], stop_bands=[(*upper, 20)]
    )
    kinds = {port: [x.kind for x in one.margins] for port, one in advice.channels.items()}
    assert kinds == {2: ["return loss", "stop"], 3: ["return loss", "pass"]} and advice.tuned


def test_the_live_page_shows_each_margin(page, tmp_path):
    (tmp_path / "a.s2p").write_text(synth.export(sweep_of(changed({(2, 2): 0.2})), "touchstone"))
    with synth.watch(tmp_path, TARGET, return_loss=18, stop_bands=[STOP]) as session:
        assert session.wait(1, timeout=60)
        page.goto(session.url)
        matched, stopped = session.latest.margins
        assert f"−{-matched.margin_db:.1f} dB" in page.locator("#margins .missed").inner_text()
        assert f"+{stopped.margin_db:.1f} dB" in page.locator("#margins .met").inner_text()


def test_one_port_cannot_show_the_rejection():
    sweep = sweep_of(TARGET)
    advice = synth.tune(one_port := synth.Sweep(sweep.frequency, sweep.s[:, :1, :1]), TARGET)
    assert not advice.tuned and {"rejection-not-measured", "port-not-measured"} <= codes(advice)
    assert synth.tune(one_port, TARGET, return_loss=20).tuned
    assert "band-not-measured" in codes(synth.tune(one_port, TARGET, return_loss=20, stop_bands=[STOP]))

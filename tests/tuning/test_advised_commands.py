"""What the tuning commands advise can be run and helps, and Python saves what they write."""

from pathlib import Path

import numpy as np
import pytest
from tuning.closed_loop import calibrated
from tuning.test_tune import BW, F0, TARGET, changed, sweep_of

import synth
from synth.cli.advice import Flags
from synth.data.findings import Call, spelled_as
from synth.multiplexer.example import example_diplexer, example_targets

INLINE = synth.design(order=5, return_loss=22, f0=F0, bw=BW, unloaded_q=3000)


def write(name, result):
    Path(name).write_text(synth.export(result, "json" if name.endswith(".json") else "touchstone"), "utf-8")
    return name


def codes(done):
    return [finding["code"] for finding in done.json["findings"]]


@pytest.mark.parametrize("named", [[], ["--topology", "1-5"]])
def test_a_strong_stray_need_not_be_named(cli, named):
    unit = write("a.s2p", sweep_of(changed({(2, 4): 0.08, (1, 1): 0.2}, INLINE)))
    done = cli("tune", unit, "--target", write("t.json", INLINE), *named, "--json")
    assert done.status == 0 and done.json["steps"][-1]["return_loss_db"] > 21 and not done.json["next"]


@pytest.mark.parametrize("stray, usual", [((2, 4), True), ((1, 5), False)])
def test_a_log_of_a_unit_with_an_unusual_stray_is_told_to_name_it(cli, tmp_path, stray, usual):
    rows = ["file,R1:1"]
    for k, offset in enumerate([-0.2, 0.05, 0.2]):
        sweep = sweep_of(changed({stray: 0.08, (1, 1): offset}, INLINE))
        rows.append(f"{write(f'{k}.s2p', sweep)},{offset}")
    (tmp_path / "log.csv").write_text("\n".join(rows))
    done = cli("calibrate", "log.csv", "--target", write("t.json", INLINE), "--json")
    if not usual:
        assert done.status == 2 and codes(done) == ["too-few-sweeps"] and len(done.json["next"]) == 1
        done = cli(*done.json["next"][0], "--json")
    assert done.status == 0 and done.json["screws"][0]["gain"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "flags, code",
    [("--start other.json", "start-for-other-filter"), ("--junction a.s2p", "junction-for-filter")],
)
def test_an_argument_that_does_not_belong_is_left_out(cli, flags, code):
    write("other.json", INLINE)
    line = ["tune", write("a.s2p", sweep_of(TARGET)), "--target", write("t.json", TARGET)]
    first = cli(*line, *flags.split(), "--json")
    assert first.status == 2 and codes(first) == [code] and first.json["next"] == [line]
    assert cli(*line, "--json").json["tuned"]


def test_a_sweep_as_the_target_is_sent_to_extraction(cli):
    unit, golden = write("a.s2p", sweep_of(changed({(2, 2): 0.2}))), write("golden.s2p", sweep_of(TARGET))
    assert cli("tune", unit, "--target", golden, "--json").json["next"] == [["extract", golden]]
    assert cli("extract", golden).status == 0
    assert cli("tune", unit, "--target", "synth-out/matrix.json", "-o", "tuned").status == 0


@pytest.mark.parametrize("f0, order, status", [(2 * F0, 6, 2), (F0, 4, 1)])
def test_what_the_target_fixes_is_never_advised(cli, f0, order, status):
    target = write("t.json", synth.design(order=order, return_loss=22, f0=f0, bw=BW))
    done = cli("tune", write("a.s2p", sweep_of(TARGET)), "--target", target, "--json")
    assert done.status == status and done.json["next"] == []
    assert not any(flag in done.out for flag in ("--f0", "--bw", "--order"))


def test_a_refused_sweep_of_a_log_does_not_send_the_log_elsewhere(cli, tmp_path):
    sweep = sweep_of(TARGET)
    write("a.s2p", synth.Sweep(sweep.frequency, 3 * sweep.s))
    (tmp_path / "log.csv").write_text("file,R1:1\na.s2p,1\na.s2p,2\na.s2p,3\n")
    done = cli("calibrate", "log.csv", "--target", write("t.json", TARGET), "--json")
    assert done.status == 2 and done.json["error"].startswith("a.s2p: ")
    assert done.json["next"] == [["fit", "a.s2p"]]


def test_a_multiplexer_of_other_orders_is_not_told_to_change_them():
    targets = [synth.design(order=3, return_loss=22, f0=x.f0, bw=x.bw) for x in example_targets()]
    advice = synth.tune(example_diplexer(), targets)
    findings = [*advice.notes, *(check.advice for check in advice.checks)]
    assert not advice.passed and not any(x.cures or x.arguments & {"order", "f0", "bw"} for x in findings)


def test_the_live_thread_spells_arguments_as_its_caller_does():
    write("a.s2p", sweep_of(changed({(2, 2): 0.3, (4, 4): 0.2}, slope=0.02 * np.eye(8))))
    golden = changed({}, slope=0.02 * np.eye(8), uncertainty=np.zeros((8, 8)))
    with spelled_as(Flags()):
        session = synth.watch("a.s2p", golden)
    with session:
        assert session.wait(1, timeout=60) and "without --dispersion" in " ".join(session.latest.notes)
        port = int(session.url.rstrip("/").rpartition(":")[2])
        with pytest.raises(synth.InputError) as refused:
            synth.watch("a.s2p", golden, http_port=port)
    assert refused.value.finding.cures == (Call(http_port=0),)


def test_python_saves_the_files_that_the_commands_write(cli, tmp_path):
    _, screws = calibrated(tmp_path, INLINE, 0, sweeps=5)
    target, diplexer = write("t.json", INLINE), write("d.s3p", example_diplexer())
    channels = [write(f"{k}.json", x) for k, x in enumerate(example_targets())]
    results = {
        "tune 0.s2p --target t.json": synth.tune(synth.read("0.s2p"), INLINE),
        "tune d.s3p --target 0.json --target 1.json": synth.tune(
            synth.read(diplexer), list(map(synth.read_matrix, channels))
        ),
        "calibrate log.csv --target t.json": screws,
        "yield t.json --trials 20": synth.estimate_yield(synth.read_matrix(target), trials=20),
    }
    for k, (line, result) in enumerate(results.items()):
        done, report = cli(*line.split(), "-o", f"out{k}", "--json").json, synth.save(result, f"out{k}")
        assert list(map(str, report.files)) == done["files"] and len(report.notes) == len(done["notes"])
        assert (report.passed, report.verdict) == (done["passed"], done["verdict"])

"""Live tuning from a simulated analyser, and the turns. Each test talks only to servers that it started."""

import csv
import json
import math
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from tuning.at_the_page import instruction, true_margin, tune_by_the_page, turn
from tuning.test_tune import BW, F0, changed, sweep_of
from tuning.test_watch import PATIENCE, get, until

import synth
from synth.files.screw_log import read_log
from synth.instruments.simulated import SimulatedAnalyser
from synth.multiplexer.example import example_diplexer, example_targets
from synth.views.live import watching
from synth.views.live.server import url_of
from synth.views.live.simulation import simulated_bench

SEED = 1
SMALL = synth.design(order=3, return_loss=22, f0=F0, bw=BW, unloaded_q=3000)
FREQUENCY = SMALL.band.frequency(np.linspace(-4, 4, 121))


@contextmanager
def analyser_with(changes, **options):
    """A simulated analyser, and a bench whose `changes` say how the filter is detuned."""
    bench, random = SimpleNamespace(changes=changes), np.random.default_rng(0)

    def measure(frequency):
        noise = random.normal(0, 1e-4, (len(frequency), 2, 2, 2)) @ [1, 1j]
        return changed(bench.changes, SMALL).response(frequency) + noise

    with SimulatedAnalyser(FREQUENCY, measure, **options) as analyser:
        yield analyser, bench
        until(lambda: not analyser.changed())


def post(session, route, **content):
    address = urlsplit(session.url)
    origin = f"http://{address.netloc}"
    return get(session, f"{route}?{address.query}", "POST", json.dumps(content), Origin=origin)


def headline(session):
    return re.search(r"<h1.*?>(.*?)</h1>", get(session, "/")[1])[1]


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(watching, "_IDLE_SECONDS", 0.01)
    monkeypatch.setattr(watching, "_RETRY_SECONDS", 0.05)


def test_a_filter_is_tuned_from_backed_out_screws_by_what_the_page_says(page, tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "_IDLE_SECONDS", 5)  # Sweeps in which nothing moves only cost time here.
    monkeypatch.setattr(watching, "_TUNING_SECONDS", 5)
    page.set_viewport_size({"width": 880, "height": 480})
    with simulated_bench(SEED, tmp_path) as bench:
        assert true_margin(bench.filter.unit.matrix) < -40
        page.goto(bench.session.url)
        instruction(page)
        assert page.locator("#sequence b").all_inner_texts() == ["R1", "R6", "R2", "R5", "R3", "R4"]
        made = tune_by_the_page(page)
        assert made and true_margin(bench.filter.unit.matrix) > 0
    assert not bench.analyser.changed() and len(rows_of("history.csv")) == made + 1
    log = read_log("turns-1/screws.csv")
    true = dict(zip(bench.filter.entries, bench.filter.positions, strict=True))
    assert log.screws[0].name == "R1" and log.positions[-1, 0] == pytest.approx(true[1, 1], rel=0.05)
    assert 3 <= len(log.files) < made and all(file.exists() for file in log.files)


def test_only_moves_are_tuned_and_a_screw_keeps_the_lead_until_it_is_done(hurried):
    with (
        analyser_with({(1, 1): 0.5, (3, 3): -0.35}) as (analyser, bench),
        synth.watch(analyser.resource, SMALL) as session,
    ):
        assert session.wait(1, timeout=PATIENCE)
        first = session.latest
        assert session.wait(40, timeout=PATIENCE) and session.latest is first
        for count, left, expected in (
            (2, 0.25, "Tune up resonator 1"),
            (3, 0.02, "Tune down resonator 3"),
        ):
            bench.changes = {(1, 1): left, (3, 3): -0.35}
            until(lambda count=count: len(session.history) == count)
            assert session.latest.steps[0].name == "resonator 3"
            assert headline(session).startswith(f"{expected} by ")
        assert [x.number for x in session.history][:2] == [1, pytest.approx(45, abs=5)]
        assert "R1 +14 MHz" in get(session, "/")[1]  # The two moves are listed as one.
        assert post(session, "/restart")[0] == 204
        until(lambda: len(session.history) == 4)


def test_sweeps_that_never_agree_are_tried_singly_and_a_torn_one_is_passed_over(hurried, monkeypatch):
    monkeypatch.setattr(watching, "_PATIENCE_SECONDS", 0.05)
    offsets, torn = iter(0.3 + 0.2 * np.sin(np.arange(10_000))), []

    def measure(frequency):
        first, second = (changed({(2, 2): next(offsets)}, SMALL).response(frequency) for _ in range(2))
        return np.concatenate([first[:60], 0.9 * first[60:] + 0.1 * second[60:]]) if torn else first

    with SimulatedAnalyser(FREQUENCY, measure) as analyser, synth.watch(analyser.resource, SMALL) as session:
        assert session.wait(2, timeout=PATIENCE)
        torn.append(True)
        start = analyser.sweeps
        until(lambda: analyser.sweeps > start + 30)
        assert session.latest.checks[0].value < 1e-3 and not session.problem


def test_a_fault_leaves_the_last_result_marked_stale_until_it_has_reconnected(hurried):
    with (
        analyser_with({(2, 2): 0.3}) as (analyser, bench),
        synth.watch(analyser.resource, SMALL, timeout=0.3) as session,
    ):
        assert session.wait(1, timeout=PATIENCE)
        for fault in ("timeout", "cut", "short"):
            analyser.inject(fault, times=math.inf)
            until(lambda: session.problem)
            assert 'id="stale"' in get(session, "/")[1]
            assert headline(session).startswith("Tune up resonator 2 by ")
            analyser.mend()
            until(lambda: not session.problem)
        bench.changes = {}
        until(lambda: session.latest.tuned)


def test_the_page_on_a_tablet(browser):
    tablet = browser.new_page(viewport={"width": 768, "height": 1024}, has_touch=True)
    with analyser_with({(2, 2): 0.3}, settings={"SENS1:CORR:STAT": "0"}) as (analyser, bench):
        analyser.traces = ("S11", "S21")
        with synth.watch(analyser.resource, SMALL, http_address="127.0.0.1", return_loss=18) as session:
            requests = []
            tablet.on("request", lambda request: requests.append(urlsplit(request.url).netloc))
            tablet.goto(session.url)
            number = instruction(tablet)[2]
            assert tablet.locator(".warning").all_inner_texts() == ["⚠ Uncalibrated", "⚠ S22 not measured"]
            tablet.wait_for_selector(".limit", state="attached")
            assert tablet.locator("#keys button").all_inner_texts() == ["S11", "S21", "Target"]
            plot = tablet.locator("#plot").bounding_box()
            assert plot["width"] > 740 and plot["height"] > 280
            assert tablet.evaluate("[document.body.scrollWidth, document.body.scrollHeight]") == [768, 1024]
            assert (
                min(x.bounding_box()["height"] for x in tablet.locator("#turn button, nav button").all())
                >= 44
            )

            tablet.touchscreen.tap(plot["x"] + 0.25 * plot["width"], plot["y"] + 100)
            cells = tablet.locator("#markers .active td").all_inner_texts()[1:4]
            hertz, *levels = (float(x.replace("−", "-")) for x in cells)
            s = changed(bench.changes, SMALL).response([1e6 * hertz])[0, :, 0]
            assert 1880 < hertz < 1915 and levels == pytest.approx(20 * np.log10(abs(s)), abs=0.05)

            bench.changes = {(2, 2): 0.2}
            number = instruction(tablet, number)[2]
            assert tablet.get_by_label("Screw", exact=True).input_value() == "R2"
            turn(tablet, "R2", "out", "0,25")
            tablet.wait_for_selector("h1:has-text('Turn resonator 2 out by')")
            assert float(instruction(tablet)[0].split()[-2]) == pytest.approx(0.5, abs=0.02)
            assert "turns out" in tablet.locator(".bar.next").inner_text()
            assert set(requests) == {urlsplit(session.url).netloc}
    tablet.close()


def test_a_given_address_needs_its_token_and_a_change_needs_the_pages_origin(tmp_path):
    (tmp_path / "a.s2p").write_text(synth.export(sweep_of(changed({(2, 2): 0.3}, SMALL)), "touchstone"))
    with synth.watch(tmp_path, SMALL, http_address="127.0.0.1") as session:
        address, body = urlsplit(session.url), json.dumps({"screw": "R2", "turns": 1})
        own = f"http://{address.netloc}"
        assert session.wait(1, timeout=PATIENCE) and re.fullmatch(r"token=[\w-]{22}", address.query)
        assert get(session, f"/?{address.query}")[0] == 200
        for path in ("/", "/events", "/?token=", "/?token=%C3%A9", f"/?{address.query}x"):
            assert get(session, path)[0] == 403
        assert get(session, "/turn", "POST", body, Origin=own)[0] == 403
        for route in ("turn", "undo", "restart"):
            for origin in ({}, {"Origin": "null"}, {"Origin": "http://other.invalid"}, {"Origin": own + "0"}):
                assert get(session, f"/{route}?{address.query}", "POST", body, **origin)[0] == 403
        for turns in (0, 1e9, math.nan, "1", True, None):
            assert post(session, "/turn", screw="R2", turns=turns)[0] == 400
        assert post(session, "/turn", screw=["R9"], turns=1)[0] == 400
        assert get(session, f"/turn?{address.query}", "POST", "[", Origin=own)[0] == 400
        assert not session._state.turns.waiting and session.latest
        assert post(session, "/turn", screw="R2", turns=1)[0] == 204 and session._state.turns.waiting
    with synth.watch(tmp_path, SMALL) as session:
        assert get(session, "/turn", "POST", body, Origin="http://other.invalid")[0] == 403
    with pytest.raises(synth.InputError, match="no IP address"):
        synth.watch(tmp_path, SMALL, http_address="")
    assert url_of("::1", 80) == "http://[::1]:80/" and "0.0.0.0" not in url_of("0.0.0.0", 80)


def test_the_entered_turns_are_a_log_for_calibrate(cli, tmp_path):
    gains, positions, file = (
        {"R1": 0.4, "R2": -0.2, "R3": 0.3},
        {"R1": 0, "R2": 0, "R3": 0},
        tmp_path / "a.s2p",
    )

    def save():
        count = len(session.history)
        changes = {(k, k): 0.2 + gains[f"R{k}"] * positions[f"R{k}"] for k in (1, 2, 3)}
        (tmp_path / "part").write_text(synth.export(sweep_of(changed(changes, SMALL)), "touchstone"))
        (tmp_path / "part").replace(file)
        assert session.wait(count + 1, timeout=PATIENCE)

    with synth.watch(file, SMALL, out="out") as session:
        save()
        for k, (screw, turns) in enumerate(
            [("R1", -0.25), ("R2", 0.5), ("R3", 0.2), ("R1", -0.5), ("R2", 0.25)]
        ):
            positions[screw] += turns
            if k % 2:
                save()
            assert post(session, "/turn", screw=screw, turns=turns)[0] == 204
            if not k % 2:
                assert "Entered since" in Path("out/turns-1/screws.csv").read_text()
                save()
        positions["R3"] -= 0.5
        save()
        post(session, "/turn", screw="R1", turns=0.3)
        positions["R1"] += 0.3
        save()
        until(lambda: "leaves out R3, which also moved with no turn entered" in get(session, "/")[1])
    Path("t.json").write_text(synth.export(SMALL, "json"))
    done = cli("calibrate", "out/turns-1/screws.csv", "--target", "t.json", "--json")
    assert {x["name"]: x["gain"] for x in done.json["screws"]} == pytest.approx(
        {"R1": 0.4, "R2": -0.2}, abs=0.02
    )
    assert done.json["screws"][0]["unit"] == "turns"


@contextmanager
def watching_in_a_process(resource):
    program = "from synth.cli.main import main; main()"
    line = [sys.executable, "-c", program, "watch", resource, "--target", "t.json", "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process, SimpleNamespace(url=process.stderr.readline().split()[1])
        finally:
            process.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
def test_a_kill_loses_nothing_and_a_restart_adds_to_it(cli):
    Path("t.json").write_text(synth.export(SMALL, "json"))
    with analyser_with({(2, 2): 0.3}) as (analyser, bench):
        with watching_in_a_process(analyser.resource) as (process, session):
            assert "Tune up resonator 2" in process.stderr.readline()
            bench.changes = {(2, 2): 0.1}
            assert "R2 +6 MHz" in process.stderr.readline()
            assert post(session, "/turn", screw="R2", turns=-0.5)[0] == 204
            until(lambda: "R2 out by 0.5: +6 MHz" in get(session, "/")[1])
            until(lambda: "-0.5\n" in Path("synth-out/turns-1/screws.csv").read_text())
            process.send_signal(signal.SIGKILL)
        before, log = rows_of("synth-out/history.csv"), Path("synth-out/turns-1/screws.csv").read_text()
        assert [x["moved"] for x in before] == ["", "R2 +6 MHz"]
        assert read_log("synth-out/turns-1/screws.csv").positions.tolist() == [[0], [-0.5]]
        analyser.settings.update(analyser._start)  # A killed program can put nothing back.

    with (
        analyser_with({(2, 2): 0.3}) as (analyser, bench),
        watching_in_a_process(analyser.resource) as (process, session),
    ):
        assert "Tune up resonator 2" in process.stderr.readline()
        for count, offset in enumerate((0.2, 0.1), 1):
            bench.changes = {(2, 2): offset}
            assert "R2 +3 MHz" in process.stderr.readline()
            post(session, "/turn", screw="R2", turns=-0.25)
            until(lambda count=count: Path("synth-out/turns-2/screws.csv").read_text().count(".s2p") > count)
        analyser.sweep_time = 0.5
        until(lambda: analyser.sweeping and analyser.changed())
        process.send_signal(signal.SIGTERM)
        done = json.loads(process.communicate(timeout=PATIENCE)[0])
        assert process.returncode == 0 and not analyser.changed() and not done["stale"]
    assert rows_of("synth-out/history.csv")[:2] == before and len(rows_of("synth-out/history.csv")) == 5
    assert (
        Path("synth-out/turns-1/screws.csv").read_text() == log and "synth-out/history.csv" in done["files"]
    )
    assert cli(*done["next"][0], "--json").json["screws"][0]["gain"] == pytest.approx(0.4, abs=0.01)


def test_a_history_is_never_written_over_another_file_nor_lost_while_it_cannot_be_written(tmp_path):
    text, out = synth.export(sweep_of(SMALL), "touchstone"), tmp_path / "out"
    out.write_text("a file in the folder's place")
    (tmp_path / "a.s2p").write_text(text)
    with synth.watch(tmp_path / "a.s2p", SMALL, out=out) as session:
        assert session.wait(1, timeout=PATIENCE) and "could not be saved" in get(session, "/")[1]
        out.unlink()
        out.mkdir()
        (out / "history.csv").write_text("of my own")
    assert (out / "history.csv").read_text() == "of my own" and len(rows_of(out / "history-2.csv")) == 1


def test_a_multiplexer_is_followed_at_all_its_ports():
    sweep = example_diplexer()
    with (
        SimulatedAnalyser(sweep.frequency, lambda frequency: sweep.s) as analyser,
        synth.watch(analyser.resource, example_targets()) as session,
    ):
        assert session.wait(1, timeout=PATIENCE) and headline(session).startswith("Port ")
        traces, scene = (json.loads(session._server._shown[name]) for name in ("traces", "scene"))
        assert [x["name"] for x in traces["traces"]] == ["S11", "S21", "S31"] and len(scene["bands"]) == 2
        assert set(re.findall(r'class="name">(P.)', get(session, "/")[1])) == {"P2", "P3"}

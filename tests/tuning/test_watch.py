"""The live page, in a browser, and its server. Each test talks only to the server that it started."""

import http.client
import os
import re
import threading
import time
from urllib.parse import urlsplit

import pytest
from tuning.test_tune import TARGET, changed, sweep_of

import synth
from synth.views.live.page import bars_of
from synth.views.live.saved import SavedSweeps

PATIENCE = 60


def text_of(changes):
    return synth.export(sweep_of(changed(changes)), "touchstone")


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_the_page_follows_a_file(page, tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE * 1000)
    file, tuned = tmp_path / "now.s2p", text_of({})
    page.set_viewport_size({"width": 1920, "height": 1080})
    with synth.watch(file, TARGET) as session:
        page.goto(session.url)
        expect(page.locator("h1")).to_have_text("Waiting for a sweep")
        file.write_text(text_of({(3, 3): 0.9, (5, 5): -0.1}))
        expect(page.locator("h1")).to_have_text("Tune up resonator 3 by 26.8 MHz")
        expect(page.locator(".bar.next")).to_contain_text("▶+27 MHz")
        expect(page.locator(".bar", has_text="R5")).to_contain_text("◀−3 MHz")
        track, needle = (page.locator(f".bar.next {x}").bounding_box() for x in (".track", "i"))
        assert needle["x"] + needle["width"] == pytest.approx(track["x"] + track["width"] / 2, abs=1)
        assert page.locator(".bar").count() == 14
        expect(page.locator("#keys button")).to_have_text(["S11", "S22", "S21", "Target"])
        # On a 24-inch screen 28 pixels are 8 mm, which can be read from two metres.
        assert page.locator(".amount").first.evaluate("x => parseFloat(getComputedStyle(x).fontSize)") >= 28
        assert page.locator(".track, .name").evaluate_all(
            "all => all.every(x => x.scrollWidth <= x.clientWidth)"
        )
        assert page.evaluate("document.documentElement.scrollHeight") <= 1080

        file.write_text(tuned[: tuned.index("\n", len(tuned) * 3 // 4) + 1])
        expect(page.locator("#stale")).to_contain_text(re.compile(r"STALE.*only \d+ of 301 points"))
        expect(page.locator("#stale")).to_be_visible()
        expect(page.locator("h1")).to_have_text("Tune up resonator 3 by 26.8 MHz")

        file.write_text(tuned)
        expect(page.locator("h1")).to_have_text("✓ Tuned")
        expect(page.locator("#stale")).to_have_count(0)
        expect(page.locator("#history tr").last).to_contain_text("Tune up R3 by 26.8 MHz")
    expect(page.locator("#lost")).to_be_visible()


def test_a_folder_gives_its_newest_sweep_and_bad_ones_keep_the_last(tmp_path):
    for age, name in enumerate(["notes.txt", "new.s2p", "old.s2p"]):
        (tmp_path / name).write_text(text_of({(1, 1): 0.1 * age}))
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))
    with synth.watch(tmp_path, TARGET) as session:
        assert session.wait(1, timeout=PATIENCE) and session.history[0].file == "new.s2p"
        good = session.latest
        other = synth.design(order=12, return_loss=10, f0=TARGET.f0, bw=2 * TARGET.bw)
        for name, text in (("<b>.s2p", "nonsense"), ("other.s2p", synth.export(other, "touchstone"))):
            (tmp_path / "part").write_text(text)
            (tmp_path / "part").rename(tmp_path / name)
            until(lambda name=name: session.problem.startswith(name))
            assert session.latest is good and "<b>.s2p" not in get(session, "/")[1]
        assert session.problem.startswith('other.s2p: Failed the check "')


def get(session, path, method="GET", body=None, **headers):
    address = urlsplit(session.url)
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=PATIENCE)
    try:
        connection.request(method, path, body, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def test_it_serves_only_its_page_and_only_under_its_own_name(tmp_path):
    (tmp_path / "notes.txt").write_text("private")
    with synth.watch(tmp_path, TARGET) as session:
        assert session._server._socket.getsockname()[0] == "127.0.0.1"
        assert get(session, "/")[0] == get(session, "/", Host="localhost:1")[0] == 200
        assert (
            get(session, "/", Host="other.invalid")[0]
            == get(session, "/events", Host="other.invalid")[0]
            == 400
        )
        assert get(session, "/notes.txt")[0] == 404 and get(session, "/", "POST")[0] == 405
        with pytest.raises(synth.InputError, match="in use"):
            synth.watch(tmp_path, TARGET, http_port=urlsplit(session.url).port)


def test_a_negative_coupling_that_is_too_strong_points_back():
    bar = bars_of(synth.tune(sweep_of(changed({(2, 5): -0.05})), TARGET))[-1]
    assert (bar.name, bar.text, bar.unit) == ("2-5", "◀−3", "MHz") and bar.offset > 0


def test_the_command_leaves_the_history(cli, tmp_path):
    (tmp_path / "a.s2p").write_text(text_of({(2, 2): 0.2}))
    (tmp_path / "t.json").write_text(synth.export(TARGET, "json"))
    done = cli("watch", "a.s2p", "--target", "t.json", "--sweeps", 1, "--json")
    assert "http://127.0.0.1:" in done.err and done.json["history"][0]["advice"] == "Raise resonator 2"
    saved, said = (tmp_path / "synth-out/history.csv").read_text(), done.json["history"][0]["instruction"]
    assert "a.s2p" in saved and said in saved and said.startswith("Tune up resonator 2 by 5.99 MHz")
    assert cli("watch", "nowhere/a.s2p", "--target", "t.json").status == 2
    for flags in ("--http-port 70000", "--ports 0,1", "--ports 1,1", "--ports 1,2,3", "-o t.json/out"):
        done = cli("watch", "a.s2p", "--target", "t.json", "--sweeps", 1, *flags.split())
        assert done.status == 2 and "http://" not in done.err


def test_an_earlier_sessions_outputs_are_not_taken_for_sweeps(tmp_path):
    for name in ("a.s2p", "errors.csv", "history.csv"):
        (tmp_path / name).write_text("")
    assert next(SavedSweeps(tmp_path).follow(threading.Event())).name == "a.s2p"

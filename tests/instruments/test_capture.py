"""`synth capture`, as its user meets it."""

import os
import signal
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import skrf
from analysers import Device, Znb, over_hislip

import synth
from synth.instruments import is_resource
from synth.instruments.link import Link
from synth.instruments.simulated import SimulatedAnalyser as Pna
from synth.views.capture import new_file


def test_a_capture_is_touchstone_that_says_where_it_came_from(cli, start):
    simulated = start(over_hislip(Pna))
    done = cli("capture", simulated.resource, "-o", "sweeps", "--json")
    assert (done.status, done.json["files"]) == (0, [str(Path("sweeps/capture-001.s2p"))])
    network = skrf.Network(done.json["files"][0])
    np.testing.assert_allclose(network.s, simulated.device.sweeps[-1], atol=1e-10)
    np.testing.assert_array_equal(network.f, simulated.frequency)
    assert datetime.fromisoformat(done.json["time"]).tzinfo
    for line in (f"Instrument: {Pna.identity}", f"Time: {done.json['time']}", "Calibration: on (Full 4 Port"):
        assert line in network.comments
    assert len(list(Path("sweeps").glob("[!.]*"))) == 1


def test_the_advice_runs_and_repeats_the_warning(cli, start):
    example = synth.example()
    four = np.zeros((len(example.frequency), 4, 4), complex)
    four[:, 2:, 2:] = example.s
    simulated = start(
        Znb,
        {"SENS1:CORR:SST": "''"},
        frequency=example.frequency,
        device=lambda frequency: four,
        traces=("S44", "S43", "S34", "S33"),
    )
    done = cli("capture", simulated.resource, "--ports", "3,4", "--json")
    assert (done.json["calibration"], done.json["findings"][0]["code"]) == ("off", "uncalibrated")
    assert done.json["next"] == [["extract", done.json["files"][0]]]
    extracted = cli(*done.json["next"][0], "--json")
    assert extracted.status == 0
    assert "The data are uncalibrated: the analyser's correction was off." in extracted.json["notes"]


def test_no_capture_replaces_another(cli, start):
    simulated = start(Pna, device=Device(ports=3))
    Path("capture-007.s2p").write_text("mine")
    with new_file(Path(), 2) as held:  # As by another run at the same time.
        assert "capture-009.s3p" in cli("capture", simulated.resource, "--ports", "1,2,3", "-o", ".").out
    assert (held.name, Path("capture-007.s2p").read_text()) == ("capture-008.s2p", "mine")
    assert cli("capture", simulated.resource, "-o", "capture-007.s2p").status == 2


def test_a_fault_writes_nothing(cli, start):
    simulated = start(Pna)
    simulated.inject("short")
    done = cli("capture", simulated.resource, "--json")
    assert (done.status, done.json["findings"][0]["code"]) == (2, "instrument-bad-reply")
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        (["--channel", "0"], "bad-channel"),
        (["--ports", "1,1"], "bad-ports"),
        (["--ports", "0,1"], "bad-ports"),
        (["--timeout", "0"], "bad-timeout"),
        (["--timeout", "nan"], "bad-timeout"),
    ],
)
def test_bad_flags_are_refused_before_any_contact(cli, start, flags, code):
    simulated = start(Pna)
    done = cli("capture", simulated.resource, *flags, "--json")
    assert (done.status, done.json["findings"][0]["code"], simulated.log) == (2, code, [])


@pytest.mark.parametrize("name", ["sweeps", "TCPIP::vna::x::SOCKET", "TCPIP::vna::5025", "GPIB0::INTFC"])
def test_a_bad_name_is_refused_with_an_example(cli, name, monkeypatch):
    monkeypatch.setattr(Link, "open", lambda link: pytest.fail("it tried to connect"))
    done = cli("capture", name)
    assert done.status == 2
    assert "is not a VISA resource name. Write it as TCPIP::" in done.err


def test_resources_are_told_from_paths():
    assert all(map(is_resource, ["tcpip0::vna::hislip0::INSTR", "GPIB::16", "ASRL/dev/ttyACM0::INSTR"]))
    assert not any(map(is_resource, ["USB", "C:\\TCPIP", "asrl/a.s2p", "gpib0.s2p", Path("GPIB::16")]))


def test_without_pyvisa_it_says_how_to_install_it(cli, start, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    done = cli("capture", start(Pna).resource)
    assert done.status == 2
    assert 'pip install ".[instruments]"' in done.err


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")
def test_a_kill_puts_the_set_up_back(start):
    simulated = start(Pna, sweep_time=60)
    with subprocess.Popen([sys.executable, "-m", "synth", "capture", simulated.resource]) as process:
        while not simulated.sweeping and process.poll() is None:
            time.sleep(0.01)
        assert simulated.changed()
        process.send_signal(signal.SIGTERM)
    assert (process.returncode, simulated.changed()) == (130, [])

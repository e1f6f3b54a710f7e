"""Whatever goes wrong, the set-up is put back, no wrong sweep is given, and the next sweep works."""

import math
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from analysers import Ena, LibreVna, NanoVna, Siglent, Znb, over_hislip, over_vxi11
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import synth
from synth.instruments import connect
from synth.instruments.link import Link
from synth.instruments.simulated import SimulatedAnalyser as Pna
from synth.instruments.simulator import FAULTS

NANO = [NanoVna] * hasattr(os, "openpty")
SCPI = [Pna, Ena, Znb, LibreVna]
TIMEOUT = 0.5


def assert_last_sweep(sweep, simulated):
    kept = [1, 0] if isinstance(simulated, NanoVna) else 1
    np.testing.assert_allclose(sweep.s, simulated.device.sweeps[-1] * kept, atol=1e-6, rtol=0)


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        *((kind, fault) for kind in [Pna, *NANO] for fault in FAULTS),
        *((kind, fault) for kind in [Ena, Znb, LibreVna] for fault in ("cut", "short")),
        (LibreVna, "late"),
        (over_vxi11(Pna), "timeout"),
        (over_hislip(Pna), "cut"),
    ],
)
def test_a_spoilt_reply_is_an_error_and_the_next_sweep_works(start, kind, fault):
    simulated = start(kind)
    with connect(simulated.resource, timeout=TIMEOUT) as analyser:
        simulated.inject(fault, delay=1.6 * TIMEOUT)
        with pytest.raises(synth.InstrumentError):
            analyser.sweep()
        assert not simulated.changed()
        assert_last_sweep(analyser.sweep(), simulated)


@pytest.mark.parametrize("kind", [*SCPI, Siglent])
@settings(max_examples=5, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(place=st.integers(0, 999), fault=st.sampled_from(["cut", "short"]))
def test_a_fault_at_any_command_does_no_harm(start, kind, place, fault):
    simulated = start(kind)
    with connect(simulated.resource, timeout=TIMEOUT) as analyser:
        analyser.sweep()
        simulated.log.clear()
        analyser.sweep()
        commands = [line for line in simulated.log if line != "*IDN?"]
        simulated.inject(fault, at=commands[place % len(commands)])
        with suppress(synth.SynthError):
            sweep = analyser.sweep()
            assert_last_sweep(sweep, simulated)
            assert (sweep.z0 == 50).all()
        assert not simulated.changed()
        assert_last_sweep(analyser.sweep(), simulated)


@pytest.mark.parametrize("kind", [*SCPI, *NANO])
def test_ctrl_c_at_any_command_does_no_harm(start, kind, monkeypatch):
    simulated, write, left = start(kind), Link.write, [math.inf]

    def interrupted(link, command):
        write(link, command)
        left[0] -= 1
        if left[0] == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(Link, "write", interrupted)
    with connect(simulated.resource) as analyser:
        for count in range(1, 200):
            left[0] = count
            try:
                sweep = analyser.sweep()
                break
            except KeyboardInterrupt:
                assert not simulated.changed(), simulated.log[-20:]
    assert count > 5
    assert_last_sweep(sweep, simulated)


def pull_cable(simulated, analyser):
    """Lose contact in the middle of a sweep, so that no command arrives any more."""

    def respond(line, send):
        if simulated.data_query in line:
            simulated.respond = lambda *_: False
            return False
        return type(simulated).respond(simulated, line, send)

    simulated.respond = respond
    with pytest.raises(synth.InstrumentError, match="connection was cut"):
        analyser.sweep()
    assert simulated.changed()


@pytest.mark.parametrize("kind", SCPI)
def test_the_set_up_is_put_back_on_reconnecting(start, kind):
    simulated = start(kind)
    with connect(simulated.resource) as analyser:
        pull_cable(simulated, analyser)
        with pytest.raises(synth.InstrumentError):
            analyser.sweep()
        del simulated.respond
        assert_last_sweep(analyser.sweep(), simulated)


def test_what_cannot_be_put_back_is_listed(start):
    simulated = start(Pna)
    analyser = connect(simulated.resource)
    pull_cable(simulated, analyser)
    with pytest.raises(synth.InstrumentError, match="contact was lost") as caught:
        analyser.close()
    for command in caught.value.finding.values["commands"]:
        simulated.answer(command)
    assert not simulated.changed()


def test_another_instrument_at_the_same_address_is_left_alone(start):
    simulated = start(Pna)
    with connect(simulated.resource) as analyser:
        pull_cable(simulated, analyser)
        del simulated.respond
        simulated.identity, heard = "Keysight Technologies,N5222B,OTHER,A.17", len(simulated.log)
        with pytest.raises(synth.InstrumentError, match="no longer"):
            analyser.sweep()
        assert set(simulated.log[heard:]) == {"*IDN?"}
        del simulated.identity


@pytest.mark.parametrize("kind", [*SCPI, over_vxi11(Ena)])
@pytest.mark.parametrize("closing", [False, True])
def test_another_thread_ends_a_long_wait(start, kind, closing):
    simulated, stop = start(kind, sweep_time=60), threading.Event()
    with connect(simulated.resource, stop=stop) as analyser, ThreadPoolExecutor() as pool:
        waiting = pool.submit(analyser.sweep)
        until(lambda: simulated.sweeping)
        (analyser.close if closing else stop.set)()
        assert waiting.exception().finding.code == "instrument-stopped"
        assert (simulated.changed(), simulated.sweeps) == ([], 0)
    with pytest.raises(synth.InstrumentError, match="stopped"):
        analyser.sweep()


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [(Pna, "SENS1:SWE:MODE", "CONT"), (Ena, "TRIG:SOUR", "INT"), (Znb, "INIT1:CONT", "1")],
)
def test_a_sweep_that_the_user_restarts_is_not_taken(start, kind, name, value):
    class Restarted(kind):
        def answer(self, line):
            if self.data_query in line:
                self.settings[name] = value
            return super().answer(line)

    with pytest.raises(synth.InstrumentError, match="did not hold its sweep"):
        synth.capture(start(Restarted).resource)


def test_a_refused_trigger_gives_no_old_sweep(start):
    with pytest.raises(synth.InstrumentError, match="Trigger ignored"):
        synth.capture(start(Ena, armed=lambda: False).resource)


def test_a_setting_that_the_analyser_will_not_take_back_is_said(start):
    simulated = start(Pna, {"FORM": "INT,+16"})
    assert [note.code for note in synth.capture(simulated.resource).notes] == ["restore-refused"]
    simulated.press("FORM", "ASC,+0")


def test_errors_from_before_are_not_taken_for_ours(start):
    simulated = start(Pna, errors=['-113,"Undefined header"'] * 3)
    assert not synth.capture(simulated.resource).notes


class BehindGateway(Znb):
    """Commands are taken in turn, and a reply goes to whoever is connected when it is ready."""

    turn = threading.Lock()

    def serve(self, connection):
        self.client = connection
        super().serve(connection)

    def respond(self, line, send):
        with self.turn, suppress(OSError):
            super().respond(line, lambda reply: self.client.sendall(reply))
        return True


@pytest.mark.parametrize("kind", [BehindGateway, *NANO])
def test_a_reply_that_comes_after_reconnecting_is_passed_over(start, kind):
    simulated = start(kind)
    with connect(simulated.resource, timeout=TIMEOUT) as analyser:
        simulated.inject("late", delay=3.6 * TIMEOUT)
        with pytest.raises(synth.InstrumentError):
            analyser.sweep()
        for _ in range(5):
            with suppress(synth.InstrumentError):
                sweep = analyser.sweep()
                break
    assert simulated.sweeps == 2
    assert_last_sweep(sweep, simulated)

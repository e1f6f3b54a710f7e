"""Each dialect gives the sweep that its simulated analyser measured, and says what is doubtful in it."""

import os

import numpy as np
import pytest
from analysers import (
    FREQUENCY,
    CopperMountain,
    Device,
    Ena,
    LibreVna,
    NanoVna,
    NanoVnaV2,
    OldEna,
    Siglent,
    Znb,
    Zva,
    over_hislip,
    over_vxi11,
)

import synth
from synth.instruments import connect
from synth.instruments.simulated import SimulatedAnalyser as Pna

needs_terminal = pytest.mark.skipif(not hasattr(os, "openpty"), reason="there is no pseudo-terminal")
AVERAGED = {"SENS1:AVER": "1", "SENS1:AVER:COUN": "+4"}
UNCALIBRATED = {"SENS1:CORR:STAT": "0"}


def codes(sweep):
    return [note.code for note in sweep.notes]


def assert_close(s, expected):
    np.testing.assert_allclose(s, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (Pna, {}),
        (Pna, {"SENS1:SWE:MODE": "HOLD", "TRIG:SOUR": "EXT", "MMEM:STOR:TRAC:FORM:SNP": "DB"}),
        (Pna, {"CALC1:PAR:SEL": '""', "FORM": "ASC,+0"}),
        (Ena, {}),
        (Ena, {"TRIG:SOUR": "MAN", "INIT1:CONT": "0"}),
        (OldEna, {}),
        (CopperMountain, {}),
        (Siglent, {}),
        (Znb, {}),
        (Znb, {"INIT1:CONT": "0", "TRIG1:SOUR": "EXT", "SENS1:CORR:SST": "'CAI'"}),
        (LibreVna, {}),
        (LibreVna, {"VNA:ACQ:RUN": "FALSE"}),
        (LibreVna, {"VNA:ACQ:RUN": "FALSE", "VNA:ACQ:SINGLE": "TRUE"}),
        (over_vxi11(Pna), {}),
        (over_hislip(CopperMountain), {}),
    ],
)
def test_each_sweep_is_whole_and_new(start, kind, settings):
    simulated = start(kind, settings, sweep_time=0.01)
    with connect(simulated.resource) as analyser:
        assert analyser.identity == simulated.identity
        for count in (1, 2):
            sweep = analyser.sweep()
            assert (simulated.sweeps, simulated.changed(), simulated.errors) == (count, [], [])
            assert_close(sweep.s, simulated.device.sweeps[-1])
            assert (sweep.frequency == FREQUENCY).all()
            assert (sweep.notes, sweep.z0.tolist()) == ((), [50, 50])


@pytest.mark.parametrize("kind", [Pna, Ena, Znb, LibreVna])
def test_the_simulations_punish_a_careless_reader(kind):
    simulated = kind(FREQUENCY, device := Device())
    s = simulated.data()
    assert not any(np.allclose(s, each) for each in device.sweeps)
    assert simulated.answer("NO:SUCH?") is None
    simulated.answer("*RST")
    assert simulated.changed() == ["preset: None → done"]


@needs_terminal
@pytest.mark.parametrize("board", ["NanoVNA-H", "NanoVNA-H 4"])
def test_a_nanovna_gives_one_path(start, board):
    simulated = start(NanoVna, board=board)
    with connect(simulated.resource) as analyser:
        sweep = analyser.sweep()
    assert analyser.identity == f"{board}, firmware 1.2.27"
    assert_close(sweep.s, simulated.device.sweeps[-1] * [1, 0])
    assert sweep.notes == ("Not measured, and left as zeros: S12, S22.",)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (Pna, AVERAGED),
        (Ena, AVERAGED),
        (Siglent, AVERAGED),
        (Znb, AVERAGED),
        (Znb, {**AVERAGED, "SENS1:SWE:COUN": "+4"}),
        (LibreVna, {"VNA:ACQ:AVG": "4"}),
    ],
)
def test_an_average_holds_only_new_sweeps(start, kind, settings):
    simulated = start(kind, settings, sweep_time=0.005)
    with connect(simulated.resource) as analyser:
        for count in (4, 8):
            assert_close(analyser.sweep().s, np.mean(simulated.device.sweeps[-4:], axis=0))
            assert simulated.sweeps == count


@pytest.mark.parametrize("kind", [Pna, Ena, LibreVna, pytest.param(NanoVna, marks=needs_terminal)])
def test_a_sweep_may_outlast_the_time_out(start, kind):
    simulated = start(kind, sweep_time=0.8)
    assert_close(
        synth.capture(simulated.resource, timeout=0.5).s[:, :, 0], simulated.device.sweeps[-1][:, :, 0]
    )


@pytest.mark.parametrize("kind", [Pna, Ena, Znb])
@pytest.mark.parametrize("ports", [[3], [4, 2], [1, 3, 2]])
def test_ports_are_chosen_and_ordered(start, kind, ports):
    simulated = start(kind, device=Device(ports=4))
    sweep, index = synth.capture(simulated.resource, ports=ports), np.array(ports) - 1
    assert_close(sweep.s, simulated.device.sweeps[-1][:, index][:, :, index])


@pytest.mark.parametrize("kind", [Pna, Ena, Znb])
def test_only_the_chosen_channel_is_addressed(start, kind):
    class OnThree(kind):
        def answer(self, line):
            header, space, argument = line.replace("CAT? 3", "CAT? 1").partition(" ")
            first, colon, rest = header.partition(":")
            first = first.translate({ord("1"): "2", ord("3"): "1"})
            return super().answer(first + colon + rest + space + argument)

    simulated = start(OnThree, {"CONF:CHAN:CAT": "'1,Ch1,3,Filter'"})
    sweep = synth.capture(simulated.resource, channel=3)
    assert_close(sweep.s, simulated.device.sweeps[-1])
    assert not sweep.notes


@pytest.mark.parametrize(
    ("kind", "settings", "traces", "kept"),
    [
        (Pna, UNCALIBRATED, ("S11", "S21"), [[1, 0], [1, 0]]),
        (CopperMountain, UNCALIBRATED, ("S21",), [[1, 0], [1, 0]]),
        (OldEna, UNCALIBRATED, ("S22", "S21"), [[0, 0], [1, 1]]),
        (Siglent, UNCALIBRATED, ("S22",), [[0, 1], [0, 1]]),
        (Znb, {"SENS1:CORR:SST": "''"}, ("S21", "S11"), [[1, 0], [1, 0]]),
        (Znb, {"SENS1:CORR:SST": "'CAL OFF'"}, ("S22", "S21"), [[0, 0], [1, 1]]),
        (LibreVna, {"VNA:CAL:ACTIVE": "None"}, LibreVna.traces[:4], [[1, 0], [0, 1]]),
    ],
)
def test_what_is_uncalibrated_or_not_measured_is_said(start, kind, settings, traces, kept):
    simulated = start(kind, settings, traces=traces)
    sweep = synth.capture(simulated.resource)
    assert_close(sweep.s, simulated.device.sweeps[-1] * kept)
    assert (sweep.s.any(axis=0) == kept).all()
    assert codes(sweep) == ["uncalibrated", "not-measured"]
    assert sweep.notes[1].values["names"] == [f"S{i + 1}{j + 1}" for i, j in np.argwhere(np.equal(kept, 0))]


@pytest.mark.parametrize(
    ("kind", "settings", "code"),
    [
        (Pna, {"CALC1:CORR:TYPE": '"Response(S21)"'}, "partly-calibrated"),
        (Pna, {"CALC1:CORR:TYPE": '"Full 2 Port(3,4)"'}, "partly-calibrated"),
        (Ena, {"SENS1:CORR:TYPE1": "SOLT1,+1,+0,+0,+0"}, "partly-calibrated"),
        (LibreVna, {"VNA:CAL:ACTIVE": "SOLT_1"}, "partly-calibrated"),
        pytest.param(NanoVna, {"cal": "load open"}, "uncalibrated", marks=needs_terminal),
    ],
)
def test_a_poor_calibration_is_said(start, kind, settings, code):
    assert codes(synth.capture(start(kind, settings).resource))[0] == code


def test_what_an_analyser_does_not_say_is_not_assumed_in_silence(start):
    class Terse(Ena):
        defaults = {name: Ena.defaults[name] for name in ("FORM:DATA", "TRIG:SOUR", "INIT1:CONT")}  # noqa: RUF012

        def parameter(self, name):
            return self.data()[:, int(name[1]) - 1, int(name[2]) - 1]

    simulated = start(Terse)
    with connect(simulated.resource) as analyser:
        for _ in range(2):
            sweep = analyser.sweep()
            assert_close(sweep.s, simulated.device.sweeps[-1])
            assert codes(sweep) == ["calibration-unknown", "averaging-unknown", "impedance-assumed"]
    assert (simulated.log.count("SENS1:AVER?"), simulated.errors) == (1, [])


def test_data_that_never_change_are_doubted(start):
    simulated = start(Ena, device=lambda frequency: np.full((len(frequency), 2, 2), 0.5))
    assert codes(synth.capture(simulated.resource)) == ["not-renewed"]


def test_the_reference_impedance_is_the_analysers(start):
    pna, znb = start(Pna, {"SENS:CORR:IMP:INP:MAGN": "+7.5E+001"}), start(Znb, {"SENS1:PORT2:ZREF": "75,0"})
    assert synth.capture(pna.resource).z0.tolist() == [75, 75]
    assert synth.capture(znb.resource, ports=[2, 1]).z0.tolist() == [75, 50]


def test_segments_that_fall_or_touch_are_sorted(start):
    frequency = np.r_[3e9:4e9:5j, 1e9:3e9:9j]
    simulated = start(Pna, frequency=frequency, device=lambda f: np.multiply.outer(f / 1e10, np.ones((2, 2))))
    sweep = synth.capture(simulated.resource)
    assert (sweep.frequency == np.unique(frequency)).all()
    assert_close(sweep.s[:, 1, 0], sweep.frequency / 1e10)


def test_without_a_catalogue_only_a_calibrated_reciprocal_two_port_is_taken(start):
    simulated = start(Zva, device=Device(reciprocal=True))
    sweep = synth.capture(simulated.resource)
    assert_close(sweep.s, simulated.device.sweeps[-1])
    assert codes(sweep) == ["assumed-parameters"]
    for other in (start(Zva), start(Zva, {"SENS1:CORR:SST": "''"}, device=Device(reciprocal=True))):
        with pytest.raises(synth.InputError, match="does not say which parameters"):
            synth.capture(other.resource)


@pytest.mark.parametrize(
    ("kind", "made", "asked", "code"),
    [
        (Pna, {}, {"channel": 2}, "no-such-channel"),
        (Znb, {}, {"channel": 2}, "no-such-channel"),
        (LibreVna, {}, {"channel": 2}, "no-such-channel"),
        (Pna, {}, {"ports": [1, 3], "timeout": 0.5}, "instrument-refused"),
        (Pna, {"settings": {"SENS1:SWE:TYPE": "POW"}}, {}, "not-a-frequency-sweep"),
        (Siglent, {"frequency": np.full(5, 1e9)}, {}, "not-a-frequency-sweep"),
        (Znb, {"frequency": np.linspace(-1e-9, 1e-8, 5)}, {}, "not-a-frequency-sweep"),
        (LibreVna, {"settings": {"VNA:SWEEP": "POWER"}}, {}, "not-a-frequency-sweep"),
        (LibreVna, {"traces": LibreVna.traces[:1]}, {}, "nothing-measured"),
        (LibreVna, {"identity": "LibreVNA,LibreVNA-GUI,Not connected,1.6.2"}, {}, "instrument-unreachable"),
        (Pna, {"settings": UNCALIBRATED, "traces": ("S33",)}, {}, "nothing-measured"),
        (Pna, {"device": lambda f: np.full((len(f), 2, 2), 9.91e37)}, {}, "instrument-bad-data"),
        pytest.param(NanoVna, {"has_mask": False}, {}, "old-firmware", marks=needs_terminal),
        pytest.param(NanoVna, {}, {"ports": [1, 3]}, "no-such-port", marks=needs_terminal),
        pytest.param(NanoVna, {"board": "tinySA"}, {}, "unsupported-instrument", marks=needs_terminal),
        pytest.param(NanoVnaV2, {}, {}, "unsupported-instrument", marks=needs_terminal),
    ],
)
def test_refusals_name_their_cause(start, kind, made, asked, code):
    simulated = start(kind, **made)
    with pytest.raises(synth.SynthError) as caught:
        synth.capture(simulated.resource, **asked)
    assert caught.value.finding.code == code
    assert simulated.resource in str(caught.value)


@pytest.mark.parametrize(
    "identity",
    ["Siglent Technologies,SVA1032X,SVA00000,3.2.2.6.3R16", "Keysight Technologies,N9918A,MY0,A.1", "Hello"],
)
def test_an_unsupported_instrument_is_only_asked_its_name(start, identity):
    simulated = start(Pna, identity=identity)
    with pytest.raises(synth.InputError, match="is not supported") as caught:
        synth.capture(simulated.resource)
    assert identity in str(caught.value)
    assert simulated.log == ["*IDN?"]

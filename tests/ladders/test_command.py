"""`synth ladder`."""

import csv
from pathlib import Path

import pytest

from synth.simulate.spice import ENGINES

LOW_PASS = ("--pass=0:100MHz:0.5dB", "--stop=200MHz:inf:40dB")
BAND_PASS = ("--pass=100MHz:150MHz:1dB", "--stop=0:75MHz:20dB", "--stop=220MHz:inf:30dB")


def test_the_parts_list_the_schematic_and_the_netlist_agree(cli):
    done = cli("ladder", *BAND_PASS, "--e-series", "E96", "--inductor-q", 300, "-o", "out", "--json")
    assert done.status == 0
    rows = csv.DictReader(Path("out/parts.csv").read_text().splitlines())
    listed = {row["name"]: float(row["value"]) for row in rows}
    lines = [
        line.split() for line in Path("out/filter.cir").read_text().splitlines() if line[:1] in ("L", "C")
    ]
    assert listed == {line[0]: float(line[3]) for line in lines}
    assert listed == {part["name"]: part["value"] for part in done.json["parts"]}
    assert all(f">{name}<" in Path("out/schematic.svg").read_text(encoding="utf-8") for name in listed)
    assert "Transmission and mask" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_design_comes_back_from_its_own_response(cli):
    made = cli("ladder", *LOW_PASS, "--load", 60, "--inductor-q", 200, "-o", "made", "--json").json
    back = cli("ladder", "made/model.s2p", "-o", "back", "--json").json
    assert back["passed"] and back["z0_ohm"] == [50, 60]
    values = [[part["value"] for part in result["parts"]] for result in (made, back)]
    assert values[1] == pytest.approx(values[0], rel=1e-6, abs=0)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "mask",
    [
        BAND_PASS,
        ("--pass=200MHz:inf:0.1", "--stop=0:100MHz:30"),
        ("--pass=0:100MHz:3", "--stop=900MHz:inf:10", "--first", "shunt"),
        ("--pass=10.0645MHz:10.0675MHz:0.5", "--stop=10.08MHz:10.095MHz:60", "--bvd", "10mH,25fF,5pF"),
    ],
)
def test_every_engine_verifies_it(cli, monkeypatch, engine, mask):
    if not ENGINES[engine].describe():
        pytest.skip(f"{engine} is absent")
    monkeypatch.setenv("SYNTH_ENGINE", engine)
    done = cli("ladder", *mask)
    assert done.status == 0, done.err


def test_a_missed_mask_exits_1_and_marks_the_netlist(cli):
    done = cli("ladder", *LOW_PASS, "--order", 4, "-o", "out")
    assert done.status == 1 and "needs order 5" in done.out
    assert Path("out/filter.cir").read_text().startswith("* WARNING")


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--stop=90MHz:inf:20dB", "stop band 90 MHz to inf (20 dB) are in conflict"),
        ("--max-order=3", "needs order 5"),
        ("--load=open", "--load cannot be"),
        ("--bvd=1,2", "resonator is unusable"),
        ("--ports=1,2", "only for a ladder from a sweep"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, flag, message):
    done = cli("ladder", *LOW_PASS, flag, "-o", "out")
    assert done.status == 2 and message in done.err
    assert not Path("out").exists()


def test_an_empty_resonator_is_not_ignored(cli):
    done = cli("ladder", *LOW_PASS, "--bvd=")
    assert done.status == 2 and "--bvd is empty" in done.err

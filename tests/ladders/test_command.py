"""`synth ladder`."""

import csv
import math
from pathlib import Path

import pytest
from darlington.networks import S, saved, series, shunt, sweep_of

import synth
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
        ("--stop=90MHz:inf:20dB", "stopband 90 MHz to inf (20 dB) are in conflict"),
        ("--max-order=3", "needs order 5"),
        ("--load=open", "--load cannot be"),
        ("--bvd=1,2", "model is not valid"),
        ("--ports=1,2", "only for a ladder from a file"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, flag, message):
    done = cli("ladder", *LOW_PASS, flag, "-o", "out")
    assert done.status == 2 and message in done.err
    assert not Path("out").exists()


def test_an_empty_resonator_is_not_ignored(cli):
    done = cli("ladder", *LOW_PASS, "--bvd=")
    assert done.status == 2 and "--bvd is empty" in done.err


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ((*LOW_PASS, "--order", 4), "too-few-arms"),
        ((*LOW_PASS, "--order", 3, "--max-order", 4), "too-few-arms"),
        ((*LOW_PASS, "--max-order", 3), "mask-too-steep"),
        ((*LOW_PASS, "--f0", "1GHz"), "variable-has-no-centre"),
        ((*LOW_PASS, "--load", 40, "--first", "series", "--order", 6), "wrong-first-arm"),
        (
            ("--pass=100MHz:150MHz:0.2dB", *BAND_PASS[1:], "--e-series", "E12", "--order", 4),
            "real-parts-miss-mask",
        ),
    ],
)
def test_the_next_design_keeps_the_mask(cli, flags, code):
    done = cli("ladder", *flags, "--json")
    assert done.status != 0 and done.json["findings"][0]["code"] == code
    assert cli(*done.json["next"][0]).status == 0


@pytest.mark.parametrize("flags", [("--order", 4), ("--z0", 75, *LOW_PASS)])
def test_the_next_command_for_a_sweep_leaves_out_what_does_not_apply(cli, flags):
    cli("ladder", *LOW_PASS, "-o", "made")
    done = cli("ladder", "made/model.s2p", *flags, "--json")
    assert done.status == 2 and done.json["next"] == [["ladder", "made/model.s2p"]]


def test_a_sweep_that_is_no_ladder_goes_to_darlington_without_the_count_of_arms(cli):
    done = cli("ladder", saved(sweep_of([series(0.8 + S), shunt(0.9)])), "--order", 2, "--json")
    assert done.status == 2 and done.json["next"] == [["darlington", "in.s2p"]]
    assert cli(*done.json["next"][0]).status == 0


def test_saving_writes_what_the_command_writes(cli):
    written = [Path(name).name for name in cli("ladder", *LOW_PASS, "--json").json["files"]]
    design = synth.ladder(pass_bands=[(0, 1e8, 0.5)], stop_bands=[(2e8, math.inf, 40)])
    for result in (design, synth.ladder(design.to_network())):
        report = synth.save(result, "saved")
        assert report.passed and [file.name for file in report.files] == written

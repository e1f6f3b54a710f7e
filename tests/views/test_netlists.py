"""A netlist's name, reference pin and formats, from every command and from Python."""

import re
from pathlib import Path

import numpy as np
import pytest
from interface import COMMANDS

import synth
from synth.circuit.graph import with_attributes
from synth.multiplexer.example import example_diplexer, example_targets
from synth.simulate import verification

MATRIX = synth.design(order=3, return_loss=20, f0=1e9, bw=2e7)
BAND = ["--order", 3, "--return-loss", 20, "--f0", "1GHz", "--bw", "20MHz"]
LINES = {
    "darlington": ["matrix.json"],
    "design": BAND,
    "export": ["matrix.json"],
    "extract": ["a.s2p", "--order", 3],
    "fit": ["a.s2p", "--order", 8],
    "ladder": ["--pass=0:100MHz:0.5dB", "--stop=300MHz:inf:20dB"],
    "lattice": ["--zeros=-1,-1", "--poles=0.6+0.3j,0.6-0.3j", "--gain", 0.0625],
    "refine": ["lc.cir", "lc.s2p"],
    "richards": ["matrix.json"],
    "topology": ["matrix.json", "--to", "arrow"],
}


@pytest.fixture(autouse=True)
def inputs(scratch_folder):
    Path("matrix.json").write_text(synth.export(MATRIX, "json"))
    Path("a.s2p").write_text(synth.export(MATRIX, "touchstone"))
    Path("lc.cir").write_text(
        "* low-pass\n.subckt lc p1 p2\nC1 p1 0 30p\nL1 p1 p2 100n\nC2 p2 0 30p\n.ends\n"
    )
    frequency = np.linspace(1e6, 3e8, 101)
    z, y = 2j * np.pi * frequency * 100e-9 / 50, 2j * np.pi * frequency * 30e-12 * 50
    admittance = np.moveaxis([[y + 1 / z, -1 / z], [-1 / z, y + 1 / z]], -1, 0)
    s = 2 * np.linalg.inv(np.eye(2) + admittance) - np.eye(2)
    Path("lc.s2p").write_text(synth.export(synth.Sweep(frequency, s), "touchstone"))


def header(path):
    return re.search(r"(?m)^\.subckt (.*)$", Path(path).read_text())[1]


def test_every_command_with_the_flags_is_tried_here():
    flagged = {name for name, x in COMMANDS.items() if any("--reference-pin" in p.opts for p in x.params)}
    assert flagged == {*LINES, "deembed"}


@pytest.mark.parametrize("command", LINES)
def test_a_command_names_its_subcircuit_and_floats_it(cli, command):
    flags = ["--name", "Rx_1", "--reference-pin", "--format", "ltspice"]
    checks = cli(command, *LINES[command], *flags, "-o", "out", "--json").json["checks"]
    assert {check["name"]: check["passed"] for check in checks}["floating reference pin"]
    assert header("out/filter.cir") == header("out/bench-ltspice.cir") == "Rx_1 p1 p2 ref"
    assert not re.search(r"(?m)^[^*].* 0 ", Path("out/filter.cir").read_text())
    assert "Xcopy1 s1_1 s2_1 0 Rx_1\n" in Path("out/bench-ltspice.cir").read_text()


def test_each_channel_has_a_name_of_its_own():
    result = synth.deembed(example_diplexer(), target=example_targets())
    assert synth.save(result, ".", name="dpx", reference_pin=True, format=["xyce"]).passed
    assert header("filter.cir") == "dpx p1 p2 p3 ref"
    assert [header(f"port{k}/bench-xyce.cir") for k in (2, 3)] == [f"dpx_port{k} p1 p2 ref" for k in (2, 3)]


def test_each_file_of_a_batch_has_a_name_of_its_own(cli):
    for name in ("u-1.s2p", "u 1.s2p"):
        Path(name).write_text(Path("a.s2p").read_text())
    cli("extract", "u-1.s2p", "u 1.s2p", "--order", 3, "--jobs", 1, "--name", "unit", "-o", "out")
    assert sorted(map(header, Path("out").glob("*/filter.cir"))) == ["unit_u_1 p1 p2", "unit_u_1_2 p1 p2"]


def test_the_check_sees_an_element_that_is_left_on_node_0(monkeypatch):
    circuit, render = with_attributes(synth.circuit_graph(MATRIX), reference_pin=True), verification.render
    grounded, _ = verification.simulate(synth.export(MATRIX, "spice"), MATRIX.to_network().f[::100], (50, 50))
    assert verification.check_reference_pin(circuit, grounded).passed
    monkeypatch.setattr(
        verification, "render", lambda *x, **y: render(*x, **y).replace(" r2 ref ", " r2 0 ", 1)
    )
    assert not verification.check_reference_pin(circuit, grounded).passed


@pytest.mark.parametrize("name", ["", "2g4", "a b", "rx-1", "x\n.end", "x\n", "GND", "µ"])
def test_a_bad_name_is_refused_with_one_that_works(cli, name):
    done = cli("design", *BAND, "--name", name, "--json")
    assert done.status == 2 and not Path("synth-out").exists()
    [[*_, advised]] = done.json["next"]
    assert f".subckt {advised} p1 p2\n" in synth.export(MATRIX, "spice", name=advised)


def test_the_options_are_refused_where_they_would_do_nothing(cli):
    [advised] = cli("export", "matrix.json", "--format", "csv", "--name", "a", "--json").json["next"]
    assert cli(*advised).status == 0
    assert "ltspice" in cli("design", *BAND, "--format", "csv").err
    with pytest.raises(synth.InputError, match="has none"):
        synth.save(synth.example(), "out", name="a")

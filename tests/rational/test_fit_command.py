"""`synth fit`, and its netlist in SPICE."""

import csv
import subprocess
from pathlib import Path

import numpy as np
import pytest
from rational.networks import derivative, line, measured, random_model
from scipy.signal import lsim
from support import needs_ngspice

import synth
from synth import Sweep
from synth.rational.methods import METHODS
from synth.simulate.spice import ENGINES
from synth.views.sweep import touchstone

TRUTH = random_model(4, ports=3, order=5, z0=[50, 75, 10])


def saved(sweep, name="data.ts"):
    Path(name).write_text(touchstone(sweep))
    return name


@pytest.mark.parametrize("engine", ENGINES)
def test_each_port_keeps_its_own_impedance_in_every_engine(cli, monkeypatch, engine):
    if not ENGINES[engine].describe():
        pytest.skip(f"{engine} is not installed")
    monkeypatch.setenv("SYNTH_ENGINE", engine)
    done = cli("fit", saved(measured(TRUTH, 41)), "--passive", "-o", "out", "--json")
    assert done.status == 0
    assert (done.json["order"], done.json["passive"], done.json["z0_ohm"]) == (5, True, [50, 75, 10])
    assert {path.name for path in Path("out").iterdir()} >= {"filter.cir", "report.html", "model.json"}


@needs_ngspice
def test_a_pulse_follows_the_state_space_and_decays():
    Path("filter.cir").write_text(synth.export(TRUTH, "spice"))
    Path("pulse.cir").write_text(
        "pulse\n.include filter.cir\nV1 s 0 pwl(0 0 0.2n 2 0.4n 0)\nR1 s a 50\nR2 b 0 75\nR3 c 0 10\n"
        "X1 a b c filter\n.control\ntran 5p 60n\nlinearize\nwrdata out.txt v(b)\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-n", "-b", "pulse.cir"], capture_output=True, timeout=60)
    time, voltage = np.loadtxt("out.txt").T
    a, b, c, d = TRUTH.state_space()
    incident = np.interp(time, [0, 0.2e-9, 0.4e-9], [0, 1, 0])
    _, wave, _ = lsim((a, b[:, :1], c[1:2], d[1:2, :1]), incident, np.arange(len(time)) * 5e-12)
    assert voltage == pytest.approx(wave * np.sqrt(75 / 50), abs=0.01 * abs(voltage).max())
    assert abs(voltage[time > 55e-9]).max() < 1e-3 * abs(voltage).max()


def test_an_unreachable_limit_exits_1_and_marks_the_best_model(cli):
    done = cli("fit", saved(measured(TRUTH, 61, noise=1e-3, low=1e6)), "--limit", 1e-6, "-o", "out")
    assert done.status == 1
    assert Path("out/filter.cir").read_text().startswith("* WARNING")
    model = synth.read_model("out/model.json")
    assert not model.passed
    assert model.rms < 1e-3


def test_a_model_with_gain_is_never_called_passive(cli):
    done = cli("fit", saved(measured(random_model(0, gain=2), 41)), "-o", "out", "--json")
    assert done.status == 0
    assert not done.json["passive"]
    assert max(band["gain"] for band in done.json["violations"]) > 1.5
    assert "NOT passive" in Path("out/filter.cir").read_text()


def test_compare_writes_both_figures_for_every_method(cli):
    done = cli("fit", saved(measured(TRUTH, 41)), "--compare", "-o", "out", "--json")
    rows = list(csv.DictReader(Path("out/comparison.csv").read_text().splitlines()))
    assert {row["method"] for row in rows if row["order"] == "5" and float(row["rms"]) < 1e-9} == set(METHODS)
    assert done.json["comparison"]["orders"] == [1, 2, 3, 4, 5]
    assert "Condition number by method" in Path("out/report.html").read_text()
    cli("fit", "data.ts", "-o", "out")
    assert not Path("out/comparison.csv").exists()


def test_derivatives_come_from_files(cli):
    sweep = measured(TRUTH, 3, low=1e8)
    slope = saved(Sweep(sweep.frequency, derivative(TRUTH, sweep.frequency, 1), sweep.z0), "slope.ts")
    assert cli("fit", saved(sweep), "--derivative", slope, "-o", "out").status == 0
    assert synth.read_model("out/model.json").response(3e8) == pytest.approx(TRUTH.response(3e8), abs=1e-6)
    assert cli("fit", saved(measured(TRUTH, 3)), "--derivative", slope).status == 2


@pytest.mark.parametrize("flags", ["--order=0", "--order=999", "--limit=nan", "--method=x", "--weights=x"])
def test_bad_flags_exit_2_and_write_nothing(cli, flags):
    done = cli("fit", saved(measured(TRUTH, 21)), flags, "-o", "out")
    assert done.status == 2
    assert not Path("out").exists()


def follow(cli, done):
    """Run the first command that an output advises."""
    return cli(*done.json["next"][0], "--json")


@pytest.mark.parametrize(
    "flags, status, code",
    [
        (["--order", 2], 1, "too-few-poles"),
        (["--order", 999], 2, "bad-order"),
        (["--method", "kalman", "--order", 5, "--limit", 1.2e-3], 1, "weak-method"),
    ],
)
def test_the_advised_command_passes(cli, flags, status, code):
    done = cli("fit", saved(measured(TRUTH, 101, noise=1e-3)), *flags, "--json")
    assert (done.status, done.json["findings"][0]["code"]) == (status, code)
    assert follow(cli, done).status == 0


def test_an_unattainable_point_is_weighted_out_by_the_advised_command(cli):
    sweep = measured(TRUTH, 43)
    glitch = 0.2 * (np.arange(43) == 10)[:, None, None]
    done = cli("fit", saved(Sweep(sweep.frequency, sweep.s + glitch, sweep.z0)), "--json")
    assert done.status == 1
    again = follow(cli, done)
    assert (again.status, again.json["order"], again.json["unattainable_hz"]) == (0, 5, [])


def test_a_passive_fit_is_advised_unless_the_data_has_too_much_gain(cli):
    done = cli("fit", saved(line(2e-9, 61, loss=1.001)), "--json")
    assert done.json["next"] == [["fit", "data.ts", "--passive"]]
    again = follow(cli, done)
    assert (again.status, again.json["passive"], again.json["next"]) == (0, True, [])
    assert cli("fit", saved(line(1e-9, 41, loss=2)), "--json").json["next"] == []


def test_python_saves_what_the_command_writes(cli):
    cli("fit", saved(measured(TRUTH, 41)), "--compare", "--order", 5, "-o", "command")
    sweep = synth.read("data.ts")
    assert synth.save(synth.compare_methods(sweep, order=5), "python").passed
    assert synth.save(synth.fit(sweep, order=5), "python").passed
    files = [{x.name: x.read_text() for x in Path(name).glob("[a-z]*")} for name in ("command", "python")]
    assert files[0] | {"report.html": ""} == files[1] | {"report.html": ""}


def test_the_help_names_every_method(cli):
    text = "".join(cli("fit", "--help").out.split())
    assert all(name in text for name in METHODS)

"""The command, and what it writes: C code, the netlist and lattice.json."""

import ctypes
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from support import ROOT

import synth
from synth.simulate.spice import ENGINES, simulate
from synth.views.lattice import outcome

SOS = signal.ellip(5, 0.5, 60, 0.3, output="sos")
NOISE = np.random.default_rng(0).normal(size=200)
SAMPLE = ROOT / "tests" / "samples" / "lattice-v1.json"
FILTERS = {
    "real": signal.sos2tf(SOS),
    "complex": ([1, 2j, 0.5], [1, -0.5 - 0.6j, 0.1]),
    "constant": ([-0.5], [1]),
    "loud": ([1e9], [1, -0.9]),
    "faint": ([1e-20], [1, -0.9]),
}


def made(name, **options):
    return synth.lattice(numerator=FILTERS[name][0], denominator=FILTERS[name][1], **options)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler is on PATH")
@pytest.mark.parametrize("name", ["real", "complex", "constant"])
def test_the_c_function_compiles_and_filters_in_blocks(name, tmp_path):
    found = made(name)
    Path("lattice.c").write_text(synth.export(found, "c"))
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *strict, "-shared", "-fPIC", "lattice.c", "-o", "lattice.so"], check=True)
    run = ctypes.CDLL(str(tmp_path / "lattice.so")).lattice_filter
    run.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_size_t]
    samples = NOISE.copy() if found.real else NOISE + 1j * NOISE[::-1]
    wanted, state = signal.lfilter(*FILTERS[name], samples), np.zeros(found.delays + 1, complex)
    for block in np.split(samples, [77]):
        run(state.ctypes.data, block.ctypes.data, block.ctypes.data, len(block))
    assert abs(samples - wanted).max() < 1e-11


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["real", "complex"])
def test_the_netlist_transmits_h(name, engine):
    if not ENGINES[engine].describe():
        pytest.skip(f"{engine} is not installed")
    found, frequency = made(name, sample_rate=48e3), np.linspace(100, 23e3, 21)
    netlist = synth.export(found, "spice")
    s = simulate(netlist, frequency, [50] * (2 if found.real else 4), engine=engine)[0].s
    response = s[:, 1, 0] if found.real else s[:, 1, 0] + 1j * s[:, 3, 0]
    assert abs(response - signal.freqz(*FILTERS[name], frequency, fs=48e3)[1]).max() < 1e-9
    assert {line[0] for line in netlist.splitlines() if line} == set("*.RGT")


def test_real_waves_need_one_line_to_a_delay():
    netlist = synth.export(synth.lattice(sos=signal.butter(4, 0.3, output="sos")), "spice")
    assert netlist.count("\nT") == 4


@pytest.mark.parametrize("name", FILTERS)
def test_every_kind_is_verified(name):
    shown = outcome(made(name), bits=12)
    assert shown.passed and "stability" in [check.name for check in shown.checks]
    assert any("times H" in note for note in shown.notes) == (name in ("loud", "faint"))


def test_the_command_filters_and_reopens_its_lattice(cli):
    np.savetxt("sos.csv", SOS, delimiter=",", header="b0,b1,b2,a0,a1,a2", comments="")
    np.savetxt("x.csv", NOISE)
    first = cli("lattice", "--sos", "sos.csv", "--run", "x.csv", "--bits", 10, "-o", "a", "--json")
    again = cli("lattice", "a/lattice.json", "--run", "x.csv", "--bits", 10, "-o", "b", "--json")
    assert first.json["delays"] == 5 and first.json["rounded"] == again.json["rounded"]
    assert abs(np.loadtxt("a/output.csv") - signal.sosfilt(SOS, NOISE)).max() < 1e-12
    for name in ("lattice.json", "output.csv", "filter.cir", "lattice.c", "sections.csv"):
        assert Path("a", name).read_text() == Path("b", name).read_text()
    entries = np.loadtxt("a/sections.csv", delimiter=",", skiprows=1, usecols=(4, 5)) @ [1, 1j]
    assert (entries[:-2] == synth.read_lattice("a/lattice.json").sections.ravel()).all()


def test_saving_writes_what_the_command_writes(cli):
    written = cli("lattice", SAMPLE, "--json").json["files"]
    saved = synth.save(synth.read_lattice(SAMPLE), "python").files
    assert [path.read_bytes() for path in saved] == [Path(name).read_bytes() for name in written]


def test_lists_are_typed_or_read_and_complex_output_reads_back(cli):
    Path("poles.csv").write_text("0.5+0.2i\n-0.3\n")
    np.savetxt("x.csv", NOISE)
    assert (
        cli("lattice", "--zeros=-1,2j", "--poles", "poles.csv", "--gain", "0.5", "--run", "x.csv").status == 0
    )
    wanted = signal.lfilter(0.5 * np.poly([-1, 2j]), np.poly([0.5 + 0.2j, -0.3]), NOISE)
    assert abs(np.loadtxt("synth-out/output.csv", complex) - wanted).max() < 1e-12


def test_a_matrix_and_a_model_go_through(cli):
    matrix = synth.design(order=4, return_loss=20, f0=1e9, bw=1e7)
    Path("matrix.json").write_text(synth.export(matrix, "json"))
    assert cli("lattice", "matrix.json", "--json").json["passed"]
    model = synth.RationalModel([-1e6], [[[8e5]]], [[0]], 50, (0, 1e6))
    Path("model.json").write_text(synth.export(model, "json"))
    assert cli("lattice", "model.json", "--json").json["passed"]


@pytest.mark.parametrize(("format", "file"), [("c", "lattice.c"), ("spice", "filter.cir")])
def test_a_saved_lattice_is_exported(cli, format, file):
    assert cli("export", SAMPLE, "--format", format, "--json").json["delays"] == 2
    assert Path("synth-out", file).read_text() == synth.export(synth.read_lattice(SAMPLE), format)


def test_a_failed_fit_stays_failed_in_its_file(cli):
    matrix = synth.design(order=2, return_loss=20, f0=1e9, bw=3e8, zeros_at=[3])
    Path("matrix.json").write_text(synth.export(matrix, "json"))
    assert cli("lattice", "matrix.json", "--limit", 1e-13).status == 1
    assert not synth.read_lattice("synth-out/lattice.json").passed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "no filter"),
        (["--poles=1.5"], "not stable"),
        (["--poles=0.5,x"], "neither a list nor a file"),
        (["--poles=0.5", "--gain=nan"], "finite"),
        (["--poles=0.5", "--bits=0"], "bits"),
        (["--poles=0.5", "--ports=1"], "applies only to a file of S-parameters"),
        (["--poles=0.5", "--run", "pairs.csv"], "one column"),
        (["--sos", "pairs.csv"], "pairs.csv"),
        ([SAMPLE, "--headroom=2"], "already a lattice"),
        (["--poles="], "--poles is empty"),
    ],
)
def test_bad_input_writes_nothing(cli, arguments, message):
    Path("pairs.csv").write_text("0.0,1.5\n0.1,2.5\n")
    done = cli("lattice", *arguments)
    assert done.status == 2 and message in done.err and not Path("synth-out").exists()


def rewritten(**changes):
    document = json.loads(SAMPLE.read_text()) | changes
    Path("lattice.json").write_text(json.dumps({k: v for k, v in document.items() if v is not None}))
    return "lattice.json"


def test_the_sample_opens_whole_or_from_its_coefficients_alone():
    wanted = signal.lfilter([0, 0.2, 0.2], [1, -1.2, 0.45], NOISE)
    for path in (SAMPLE, rewritten(transfer=None, checks=None, notes=None, sample_rate_hz=None)):
        found = synth.read_lattice(path)
        assert found.passed and found.real
        assert abs(found.filter(NOISE) - wanted).max() < 1e-12


def test_an_edited_gain_is_noticed():
    assert not synth.read_lattice(rewritten(gain=[1, 0])).passed


def test_the_advice_for_an_edited_lattice_works():
    path = Path(rewritten(gain=[1, 0]))
    [failed] = [check for check in synth.read_lattice(path).checks if not check.passed]
    document = json.loads(path.read_text())
    path.write_text(json.dumps({key: x for key, x in document.items() if f'"{key}"' not in failed.advice}))
    assert synth.read_lattice(path).passed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sections": (np.eye(3)[None, :, :, None] * [1, 0]).tolist()}, "delay-free loop"),
        ({"sections": np.ones((1, 3, 3, 2)).tolist()}, "not unitary"),
        ({"sections": [[1, 2]]}, "n by 3 by 3"),
        ({"sections": "text"}, "not laid out"),
        ({"load": [1.5, 0]}, "not stable"),
        ({"gain": 2}, "one"),
        ({"sample_rate_hz": -1}, "sample rate"),
        ({"span_hz": [2, 1]}, "span_hz"),
        ({"transfer": [1]}, "not laid out"),
        ({"checks": [3]}, "not laid out"),
    ],
)
def test_a_spoilt_file_is_refused(changes, message):
    with pytest.raises(synth.InputError, match=f"lattice.json.*{message}"):
        synth.read_lattice(rewritten(**changes))


def test_a_lattice_is_its_own_lattice():
    saved = synth.read_lattice(SAMPLE)
    assert synth.lattice(saved) is saved

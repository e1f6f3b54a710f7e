"""Files of single traces on the command line, a second run into the same folder, and Ctrl-C."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import synth

DESIGN = ["design", "--order", 3, "--return-loss", 20, "--f0", "1GHz", "--bw", "20MHz", "-o", "out"]


@pytest.fixture(scope="module")
def truth():
    return synth.design(order=3, return_loss=20, f0=1e9, bw=2e7, unloaded_q=2000)


@pytest.fixture
def sweeps(truth):
    for name in "abc":
        Path(f"{name}.s2p").write_text(synth.export(truth, "touchstone"))
    return synth.read("a.s2p")


def traces(sweep, stem=""):
    for row in (0, 1):
        table = np.column_stack([sweep.frequency, sweep.s[:, row, 0].real, sweep.s[:, row, 0].imag])
        np.savetxt(name := f"{stem}S{row + 1}1.csv", table, header=f"f(Hz) re(S{row + 1}1) im(S{row + 1}1)")
        yield name


def found(done, code):
    return [name for x in done.json["findings"] if x["code"] == code for name in x["values"]["files"]]


def test_traces_in_separate_files_serve_each_command(cli, sweeps, truth):
    files = list(traces(sweeps))
    assert cli("extract", *files, "-o", "out").status == 0
    assert np.allclose(synth.read_matrix("out/matrix.json").values, truth.values, atol=5e-3)
    assert cli("verify", "out/filter.cir", *files).status == 0
    assert cli("tune", *files, "--target", "out/matrix.json").status == 0
    done = cli("extract", *files, "--order", 2, "--json")
    assert done.status == 1 and done.json["next"][0][:3] == ["extract", *files]
    batch = [*traces(sweeps, "u1_"), *traces(sweeps, "u2_")]
    done = cli("extract", *batch, "--jobs", 1, "-o", "all", "--json")
    assert done.status == 0 and [Path(x["folder"]).name for x in done.json["results"]] == ["u1", "u2"]


def test_the_advice_on_several_sweeps_leads_to_a_result(cli, sweeps):
    reflection = Path(next(traces(sweeps))).read_text()
    Path("two.csv").write_text(f"BEGIN A\n{reflection}END\nBEGIN B\n{reflection}END\n")
    done = cli("fit", "two.csv", "--json")
    assert done.status == 2 and done.json["next"] == [["fit", "two.csv", "--sweep", "1"]]
    assert cli(*done.json["next"][0]).status == 0


def test_a_rerun_moves_aside_what_it_does_not_write(cli):
    first = cli(*DESIGN, "--format", "ltspice", "--format", "xyce", "--json").json["files"]
    Path("out/mine.txt").write_text("mine")
    edited = next(Path(name) for name in first if "xyce" in name)
    edited.write_text("changed by the user")
    done = cli(*DESIGN, "--json")
    [left] = {*map(Path, first)} - {*map(Path, done.json["files"])} - {edited}
    assert found(done, "earlier-files-moved") == [left.name]
    assert not left.exists() and Path("out/earlier", left.name).stat().st_size
    assert edited.read_text() == "changed by the user" and Path("out/mine.txt").exists()
    assert not found(cli(*DESIGN, "--json"), "earlier-files-moved")


def test_what_was_made_from_a_replaced_file_is_named(cli):
    cli(*DESIGN)
    made = [cli("export", "out/matrix.json", "--format", x, "-o", "out", "--json") for x in ("dot", "sheet")]
    assert not any(found(done, "earlier-files") for done in made)
    assert not found(cli(*DESIGN, "--json"), "earlier-files")
    names = [Path(name).name for done in made for name in done.json["files"]]
    assert found(cli(*DESIGN, "--return-loss", 25, "--json"), "earlier-files") == names
    assert all(Path("out", name).exists() for name in names)


def test_a_refused_rerun_says_whose_the_files_are(cli):
    assert "earlier run" not in cli(*DESIGN, "--order", 0).err
    cli(*DESIGN)
    done = cli(*DESIGN, "--order", 0)
    assert (
        done.status == 2 and "in out are from an earlier run" in done.err and Path("out/matrix.json").exists()
    )


def test_a_batch_keeps_no_result_for_a_file_that_is_now_refused(cli, sweeps):
    flags = ["--order", 3, "--jobs", 1, "-o", "out", "--json"]
    cli("extract", "a.s2p", *flags)
    cli("extract", "a.s2p", "b.s2p", "c.s2p", *flags)
    assert not Path("out/matrix.json").exists() and Path("out/earlier/matrix.json").exists()
    Path("b.s2p").write_text("")
    done = cli("extract", "a.s2p", "b.s2p", *flags)
    assert done.status == 1 and "c/" in found(done, "earlier-files") and Path("out/c/matrix.json").exists()
    assert [x.name for x in Path("out/b").glob("[a-z]*")] == ["earlier"]
    assert Path("out/b/earlier/matrix.json").exists()


@pytest.mark.parametrize("name", ["../mine.txt", "link/mine.txt", "\0"])
def test_the_record_reaches_nothing_outside_its_folder(cli, name):
    cli(*DESIGN)
    shutil.copy("out/matrix.csv", "mine.txt")
    Path("out/link").symlink_to(Path.cwd())
    record = json.loads((path := Path("out/.synth-runs.json")).read_text())
    record["runs"][0]["files"][name] = record["runs"][0]["files"]["matrix.csv"]
    path.write_text(json.dumps(record))
    assert cli(*DESIGN).status == 0 and Path("mine.txt").exists() and not Path("out/earlier").exists()


@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_in_a_batch_prints_one_line(sweeps, jobs):
    files = [shutil.copy("a.s2p", f"{k}.s2p") for k in range(200)]
    command = [sys.executable, "-m", "synth", "extract", *files, "--jobs", str(jobs), "-o", "out"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "process_group": 0}
    # A test run in the background inherits an ignored SIGINT.
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL), **options) as run:
        while not Path("out/0/matrix.json").exists() and run.poll() is None:
            time.sleep(0.02)
        os.killpg(run.pid, signal.SIGINT)
        printed = run.communicate(timeout=60)[0]
    assert run.returncode == 130 and printed.startswith("synth: Interrupted.") and printed.count("\n") == 1
    assert not [*Path("out").rglob("*.part"), *Path("out").glob("summary*")]

"""`synth topology` and `synth design --topology`, as a user runs them."""

import json
from pathlib import Path

import numpy as np
import pytest

import synth

DESIGN = ("design", "--order", 6, "--return-loss", 22, "--f0", "1GHz", "--bw", "20MHz")
TRIPLETS = "inline+1-3,4-6"


def names(folder):
    return sorted(path.name for path in Path(folder, "solutions").iterdir())


def test_solutions_are_written_in_rank_and_replace_earlier_ones(cli):
    cli(*DESIGN, "--zeros-at=-1.5,2", "-o", "folded")
    done = cli("topology", "folded/matrix.json", "--to", TRIPLETS, "-o", "out", "--json")
    assert (done.status, done.json["complex_solutions"], done.json["real_solutions"]) == (0, 2, 2)
    assert names("out") == ["1.json", "2.json"] and done.json["engine"]
    assert "Sensitivity" in Path("out/report.html").read_text(encoding="utf-8")

    second = synth.read_matrix("out/solutions/2.json").values
    np.savetxt("near.csv", second.round(2), delimiter=",")
    assert (
        cli("topology", "folded/matrix.json", "--to", TRIPLETS, "--near", "near.csv", "-o", "out").status == 0
    )
    assert np.allclose(synth.read_matrix("out/solutions/1.json").values, second)

    assert cli("topology", "folded/matrix.json", "--to", "arrow", "-o", "out").status == 0
    assert names("out") == ["1.json"]


@pytest.mark.parametrize(
    "zeros, to, status, words, files",
    [
        ("1.3,1.8", "inline+1-3", 2, "Add the coupling", []),
        ("1j,-1j", TRIPLETS, 1, "no real solution", ["approximation.json"]),
        ("1.3", "inline+1-3,2-4", 0, "continuum", ["1.json"]),
    ],
)
def test_what_a_topology_cannot_do_is_said(cli, zeros, to, status, words, files):
    cli(*DESIGN, f"--zeros-at={zeros}")
    done = cli("topology", "synth-out/matrix.json", "--to", to, "-o", "out")
    assert done.status == status and words in done.out + done.err
    assert [path.name for path in Path("out").rglob("[!.]*.json")] == files


def test_design_says_when_there_are_several_solutions(cli):
    done = cli(*DESIGN, "--zeros-at=-1.5,2", "--topology", TRIPLETS, "-o", "out")
    assert done.status == 0 and "2 real matrices" in done.out
    assert names("out") == ["1.json", "2.json"]
    assert np.array_equal(synth.read_matrix("out/matrix.json"), synth.read_matrix("out/solutions/1.json"))


def test_the_result_shows_itself_in_a_notebook():
    found = synth.solve_topology(
        synth.design(order=6, return_loss=22, zeros_at=[-1.5, 2], f0=1e9, bw=2e7), TRIPLETS
    )
    assert "zeros of each section" in found._repr_html_()
    assert ".subckt filter" in synth.export(found, "spice")


@pytest.mark.parametrize(
    "arguments, code",
    [
        (["--zeros-at=1.3,1.8", "--topology", "inline+1-3"], "too-few-couplings"),
        (["--zeros-at=1j,-1j", "--topology", TRIPLETS], "no-real-solution"),
        (["--zeros-at=-2,1.03e9"], "zero-in-hertz"),
        (["--zeros-at=-2,0.8j"], "unpaired-zero"),
    ],
)
def test_every_command_that_a_refused_design_advises_works(cli, arguments, code):
    done = cli(*DESIGN, *arguments, "--json")
    assert (done.status, done.json["findings"][0]["code"]) == (2, code) and done.json["next"]
    assert [cli(*command).status for command in done.json["next"]] == [0] * len(done.json["next"])


def test_a_zero_in_hertz_that_lies_in_the_pass_band_has_no_cure(cli):
    assert cli(*DESIGN, "--zeros-at=1.001e9", "--json").json["next"] == []


@pytest.mark.parametrize(
    "zeros, arguments, status",
    [
        ("1.3,1.8", ["topology", "--to", "inline+1-3"], 2),
        ("1j,-1j", ["topology", "--to", TRIPLETS], 1),
        ("1.3,1.8", ["topology", "--to", TRIPLETS, "--time-limit", "1e-9"], 1),
        ("1.3", ["export", "--format", "csv", "--f0", "2GHz", "--bw", "1MHz"], 2),
        ("1.3", ["export", "--format", "csv", "--port-couplings", "1,1"], 2),
    ],
)
def test_the_first_advised_command_passes(cli, zeros, arguments, status):
    cli(*DESIGN, f"--zeros-at={zeros}", "-o", "folded")
    done = cli(arguments[0], "folded/matrix.json", *arguments[1:], "--json")
    assert done.status == status and cli(*done.json["next"][0]).status == 0


def test_a_wider_limit_is_mentioned_but_is_no_next_command(cli):
    cli(*DESIGN, "--zeros-at=200", "-o", "folded")
    done = cli("topology", "folded/matrix.json", "--to", "inline", "--json")
    assert "--limit" in done.json["error"] and "--limit" not in json.dumps(done.json["next"])


def contents(folder):
    files = (path for path in Path(folder).rglob("[!.]*.*") if path.suffix != ".html")
    return {path.relative_to(folder): path.read_text(encoding="utf-8") for path in files}


def test_save_writes_what_the_commands_write(cli):
    cli(*DESIGN, "--zeros-at=-1.5,2", "--topology", TRIPLETS, "-o", "design")
    made = synth.design(order=6, return_loss=22, zeros_at=[-1.5, 2], topology=TRIPLETS, f0=1e9, bw=2e7)
    report = synth.save(made, "saved")
    assert report.passed and "2 real matrices" in report.notes[0] and contents("saved") == contents("design")

    cli("topology", "design/matrix.json", "--to", "arrow", "-o", "arrow")
    assert synth.save(synth.solve_topology(made, "arrow"), "solved").passed
    assert contents("solved") == contents("arrow") and Path("solved/report.html").exists()

"""`synth topology` and `synth design --topology`, as a user runs them."""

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
    assert [path.name for path in Path("out").rglob("*.json")] == files


def test_design_says_when_there_are_several_solutions(cli):
    done = cli(*DESIGN, "--zeros-at=-1.5,2", "--topology", TRIPLETS, "-o", "out")
    assert done.status == 0 and "2 real matrices" in done.out
    assert names("out") == ["1.json", "2.json"]
    assert np.array_equal(synth.read_matrix("out/matrix.json"), synth.read_matrix("out/solutions/1.json"))


def test_the_result_shows_itself_in_a_notebook():
    found = synth.solve_topology(
        synth.design(order=6, return_loss=22, zeros_at=[-1.5, 2], f0=1e9, bw=2e7), TRIPLETS
    )
    assert "Zeros of each section" in found._repr_html_()
    assert ".subckt filter" in synth.export(found, "spice")

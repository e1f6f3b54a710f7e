"""Following `next` ends in a result, or in a refusal that says why nothing can work."""

from pathlib import Path

import numpy as np
import pytest
from support import follow_advice

import synth
from synth.multiplexer.example import example_diplexer, example_targets

DESIGN = synth.design(order=3, return_loss=20, f0=1e9, bw=2e7, unloaded_q=3000)


@pytest.fixture(autouse=True)
def files(scratch_folder):
    f = np.linspace(1e7, 4e8, 120)
    series, shunt = 2j * np.pi * f * 80e-9 / 50, 2j * np.pi * f * 30e-12 * 50
    a, b, c, d = 1 + series * shunt, series, shunt, 1 + 0 * f
    s = (np.array([[a + b - c - d, 2 * d], [2 * d, d + b - c - a]]) / (a + b + c + d)).transpose(2, 0, 1)
    band = np.linspace(0.95e9, 1.05e9, 201)
    sweeps = {
        "lc.s2p": synth.Sweep(f, s),
        "gain.s2p": synth.Sweep(f, 1.0005 * s),
        "amplifier.s2p": synth.Sweep(f, 3 * s),
        "load.s1p": synth.Sweep(f, s[:, :1, :1]),
        "filter.s2p": synth.Sweep(band, DESIGN.response(band)),
        "diplexer.s3p": example_diplexer(),
    }
    for name, sweep in sweeps.items():
        Path(name).write_text(synth.export(sweep, "touchstone"), "utf-8")
    Path("design.json").write_text(synth.export(DESIGN, "json"))
    Path("design.csv").write_text(synth.export(DESIGN, "csv"))


@pytest.mark.parametrize(
    "line, last",
    [
        ("ladder load.s1p", "darlington"),
        ("richards load.s1p", "darlington"),
        ("richards lc.s2p", "darlington"),
        ("richards lc.s2p --quarter-wave 300MHz", "darlington"),
        ("ladder amplifier.s2p", "fit"),
        ("darlington gain.s2p", "fit"),
        ("darlington amplifier.s2p", "fit"),
        ("lattice amplifier.s2p", "fit"),
        ("yield filter.s2p", "extract"),
        ("topology filter.s2p --to folded", "extract"),
        ("export filter.s2p --format spice", "extract"),
    ],
)
def test_advice_ends_in_a_result(cli, line, last):
    *before, (command, done) = follow_advice(cli, *line.split())
    assert before and (command[0], done.status) == (last, 0)


def test_a_ladder_is_found_in_the_model_that_it_asks_for(cli):
    assert cli("fit", "lc.s2p", "-o", "model").status == 0
    found = cli("ladder", "model/model.json", "--json")
    assert found.status == 0
    assert [part["value"] for part in found.json["parts"]] == pytest.approx([80e-9, 30e-12], rel=1e-3)


def test_tune_advises_only_ports_that_exist_and_pass_the_band(cli):
    Path("channel.json").write_text(synth.export(example_targets()[1], "json"))
    assert cli("tune", "diplexer.s3p", "--target", "channel.json", "--json").json["next"][0][-1] == "1,3"
    sweep = synth.read("filter.s2p", ports=[1])
    Path("filter.s1p").write_text(synth.export(sweep, "touchstone"), "utf-8")
    one_port = cli("tune", "filter.s1p", "--target", "design.json", "--json").json
    assert one_port["passed"] and not one_port["next"]
    for other in ("load.s1p", "diplexer.s3p"):
        refused = cli("tune", other, "--target", "design.json", "--json").json
        assert not refused["next"] and "filter" in refused["error"] and "--ports" not in refused["error"]


def test_a_bare_matrix_is_not_taken_for_a_broken_sweep(cli):
    assert "synth export --format json" in cli("darlington", "design.csv").err
    done = cli("tune", "design.csv", "--target", "design.json", "--f0", "1GHz", "--bw", "20MHz", "--json")
    assert done.status == 0 and {row["delta"] for row in done.json["resonators"]} == {0}

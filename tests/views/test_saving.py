"""`synth.save` does what a command does."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import synth
from synth.multiplexer.example import example_diplexer, example_targets


def test_it_writes_the_files_of_the_command(cli):
    Path("example.s2p").write_text(synth.export(synth.example(), "touchstone"))
    done = cli("extract", "example.s2p", "--port-delays", "-o", "command", "--json").json
    report = synth.save(synth.extract(synth.read("example.s2p")), "python", port_delays=True)
    assert report.passed and report.verdict == done["verdict"] and report.engine == done["engine"]
    assert [file.name for file in report.files] == [Path(file).name for file in done["files"]]
    for name in ("matrix.json", "filter.cir"):
        assert Path("python", name).read_text() == Path("command", name).read_text()


def test_a_poor_result_is_saved_and_marked():
    report = synth.save(synth.extract(synth.example(), order=5), "out")
    assert not report.passed and "`order=6`" in report.verdict
    assert Path("out/filter.cir").read_text().startswith("* WARNING")
    assert not json.loads(Path("out/matrix.json").read_text())["checks"][0]["passed"]


def test_the_sweep_that_a_result_came_from_is_never_replaced():
    synth.save(synth.ladder(pass_bands=[(0, 1e8, 0.5)], stop_bands=[(3e8, 1e9, 20)]), ".")
    before = Path("model.s2p").read_text()
    with pytest.raises(synth.InputError, match="replace this input"):
        synth.save(synth.ladder(synth.read("model.s2p")), ".")
    assert Path("model.s2p").read_text() == before


def test_nor_is_one_of_several_sweeps():
    Path("bench.cir").write_text(synth.export(example_diplexer(), "touchstone"))
    sweep = replace(example_diplexer(), source="bench.cir")
    with pytest.raises(synth.InputError, match="replace this input"):
        synth.save(synth.deembed(sweep, target=example_targets()), ".")

"""`synth deembed`: its files, its marks, and the commands that its files feed."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from multiplexer.simulated import simulate, two_port_sweeps

import synth
from synth.data.findings import Call
from synth.multiplexer.example import example_diplexer, example_filters, example_junction, example_targets
from synth.simulate.multiplexer import verify_multiplexer

FLAGS = ["--order", "4,4", "--f0", "1.92GHz,1.98GHz", "--bw", "40MHz", "--topology", "inline"]


def saved(name, result, format="touchstone"):
    Path(name).write_text(synth.export(result, format), encoding="utf-8")
    return name


@pytest.fixture
def diplexer():
    return saved("diplexer.s3p", example_diplexer())


def test_what_is_undetermined_is_marked_everywhere(cli, diplexer):
    done = cli("deembed", diplexer, *FLAGS, "-o", "out")
    assert done.status == 0
    assert "Undetermined on port 2: resonator 4, coupling 4-L." in done.out
    assert "Undetermined on port 3" in Path("out/report.html").read_text(encoding="utf-8")
    document = json.loads(Path("out/port3/matrix.json").read_text(encoding="utf-8"))
    assert document["undetermined"] == ["4-4", "4-L"]
    assert document["uncertainty"][4][4] is None and 0 < document["uncertainty"][3][3] < 0.02
    for name in ("model.s2p", "filter.cir", "couplings.csv"):
        assert "undetermined" in Path("out/port2", name).read_text(encoding="utf-8").lower()


def test_the_whole_netlist_reproduces_the_measurement(cli, diplexer):
    assert cli("deembed", diplexer, *FLAGS, "-o", "out").status == 0
    assert cli("verify", "out/filter.cir", diplexer, "--limit", 2e-3, "-o", "verified").status == 0


def test_from_the_multiplexers_file_to_a_verified_lattice(cli, diplexer):
    junction = saved("junction.s3p", example_junction())
    assert cli("deembed", diplexer, *FLAGS, "--junction", junction, "-o", "out").status == 0
    done = cli("lattice", "out/port2/matrix.json", "-o", "lattice", "--json")
    assert done.status == 0 and done.json["passed"] and done.json["checks"]
    true, frequency = example_filters()[0], np.linspace(1.88e9, 1.96e9, 41)
    found = synth.lattice(synth.read_matrix("out/port2/matrix.json")).response(frequency)
    assert abs(found) == pytest.approx(abs(true.response(frequency)[:, 1, 0]), abs=2e-3)


def test_two_port_files_and_targets_and_stale_folders(cli):
    files = [saved(f"{k}.s2p", x) for k, x in enumerate(two_port_sweeps(example_diplexer()))]
    targets = [f"--target={saved(f'{k}.json', x, 'json')}" for k, x in enumerate(example_targets())]
    Path("out/port4").mkdir(parents=True)
    Path("out/port4/matrix.json").write_text("{}")
    done = cli("deembed", *files, *targets, "-o", "out", "--json")
    assert done.status == 0
    assert [channel["port"] for channel in done.json["channels"]] == [2, 3]
    assert done.json["channels"][1]["matrix"][2][2] == pytest.approx(
        example_filters()[1].values[2, 2], abs=1e-3
    )
    assert not Path("out/port4/matrix.json").exists()


def test_a_wrong_order_exits_with_1_and_the_cause(cli, diplexer):
    done = cli("deembed", diplexer, *FLAGS, "--order", "4,5", "-o", "out", "--json")
    assert done.status == 1
    assert "The order of port 3 is likely too high" in done.err
    assert Path("out/port3/filter.cir").read_text(encoding="utf-8").startswith("* WARNING")


def test_the_advised_orders_lead_to_a_pass(cli, diplexer):
    command = ["deembed", diplexer, *FLAGS[2:], "--order"]
    done = cli(*command, "3,5", "--json")
    assert done.status == 1 and done.json["next"] == [[*command, "4,4"]]
    assert cli(*command, "4,4").status == 0


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        (["--method", "interpolation", "--limit", "0.001"], "interpolation-misfit"),
        (["--method", "interpolation", "--junction", "junction.s3p"], "interpolation-with-junction"),
        (["--order", "5"], "contradicts-target"),
        (["--topology", "S-1,1-2,1-3,2-4,3-4,4-L"], "target-outside-topology"),
    ],
)
def test_the_advised_command_passes(cli, diplexer, flags, code):
    saved("junction.s3p", example_junction())
    targets = [f"--target={saved(f'{k}.json', x, 'json')}" for k, x in enumerate(example_targets())]
    done = cli("deembed", diplexer, *targets, *flags, "-o", "out", "--json")
    assert done.status != 0 and done.json["findings"][0]["code"] == code
    assert cli(*done.json["next"][0], "-o", "out").status == 0


def test_python_saves_what_the_command_writes(cli, diplexer):
    written = cli("deembed", diplexer, *FLAGS, "-o", "out", "--json").json["files"]
    found = synth.deembed(synth.read(diplexer), order=4, f0=[1.92e9, 1.98e9], bw=40e6, topology="inline")
    report = synth.save(found, "out")
    assert report.passed and sorted(map(str, report.files)) == sorted(written)


def test_a_single_filter_exits_with_2_and_writes_nothing(cli):
    done = cli("deembed", saved("filter.s2p", synth.example()), *FLAGS, "-o", "out")
    assert done.status == 2
    assert "not a multiplexer" in done.err and not Path("out").exists()
    [advised] = cli("deembed", "filter.s2p", *FLAGS, "--json").json["next"]
    assert advised == ["extract", "filter.s2p"] and cli(*advised).status == 0


@pytest.mark.parametrize("form", ["resonators", "state-space"])
def test_both_forms_of_circuit_with_the_common_port_last(form):
    case, order = simulate(), [1, 2, 0]
    sweep = synth.Sweep(case.sweep.frequency, case.sweep.s[:, order][:, :, order], [50, 75, 60])
    result = synth.deembed(sweep, common_port=3, **case.hints)
    verification = verify_multiplexer(synth.circuit_graph(result, form=form), result)
    assert verification.passed
    assert abs(verification.simulated.s) == pytest.approx(
        abs(result.response(verification.simulated.frequency)), abs=0.02
    )


def test_the_other_form_is_advised_only_if_it_passes():
    result = synth.deembed(example_diplexer(), target=example_targets())
    other = replace(result, channels=tuple(replace(x, matrix=example_targets()[0]) for x in result.channels))
    [failed] = [
        x
        for x in verify_multiplexer(synth.circuit_graph(other, form="resonators"), result).checks
        if not x.passed
    ]
    assert failed.advice.cures == (Call(form="state-space"),)
    unfollowable = replace(result, _junction=lambda f: result._junction(f) * np.cos(f / 1e5)[:, None, None])
    [failed] = [
        x for x in verify_multiplexer(synth.circuit_graph(result), unfollowable).checks if not x.passed
    ]
    assert not failed.advice.cures

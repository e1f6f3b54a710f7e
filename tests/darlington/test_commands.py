"""`synth darlington` and `synth richards`: their netlists, schematics and refusals."""

import json
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from darlington.networks import RICHARDS, S, chain, line, low_pass, one_port, saved, series, shunt, sweep_of
from support import real_data

import synth
from exporters.schematic import Arm, Symbol, schematic_svg
from synth.data.check import Check
from synth.data.findings import Call, Finding
from synth.simulate.spice import ENGINES

LADDER = sweep_of(low_pass([1.1, 0.7], [(0.9, 2.0345)]))
DELAY = (S * S - S + 1) / (S * S + S + 1)
ALL_PASS = chain(1 / DELAY + DELAY, 1 / DELAY - DELAY, 1 / DELAY - DELAY, 1 / DELAY + DELAY) / 2
BRUNE = [series(-0.4 * S), shunt(1 / (0.5 * S + 1 / (0.6 * S))), series(2 * S)]
LINES = ["richards", "--quarter-wave", "200MHz"]
CASES = {
    "ladder": (["darlington"], sweep_of([shunt(1 / S), series(S), shunt(2 / S + S)])),
    "coupled": (["darlington"], sweep_of([*BRUNE, ALL_PASS, chain(2, 0, 0, 0.5)])),
    "lossy": (["darlington"], sweep_of([shunt(S + 0.01), series(1.3 * S + 0.05)])),
    "shorted stubs": (LINES, sweep_of([shunt(1.5 / RICHARDS), line(45), shunt(2 / RICHARDS)])),
    "series stubs": (LINES, sweep_of([series(1 / RICHARDS), shunt(RICHARDS), series(2 / RICHARDS)])),
}


def drawn_names(svg):
    words = " ".join(ElementTree.fromstring(svg).itertext())
    return set(re.findall(r"\b[RLCT]\d+\b", words))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", CASES)
def test_each_kind_of_circuit_is_verified_and_drawn(cli, monkeypatch, case, engine):
    if not ENGINES[engine].describe():
        pytest.skip(f"{engine} is not installed")
    monkeypatch.setenv("SYNTH_ENGINE", engine)
    command, sweep = CASES[case]
    done = cli(*command, saved(sweep), "-o", "out", "--json")
    assert done.status == 0, done.err
    assert done.json["rms"] < 1e-7 and len(done.json["checks"]) == 5
    netlist, svg = (Path("out", name).read_text(encoding="utf-8") for name in ("filter.cir", "schematic.svg"))
    assert drawn_names(svg) == set(re.findall(r"^[RLCT]\d+", netlist, re.MULTILINE))
    assert svg in Path("out/report.html").read_text(encoding="utf-8")


def test_the_table_names_each_zero(cli):
    done = cli("darlington", saved(LADDER))
    assert done.status == 0 and "203.45 MHz" in done.out and "L1 71.6197 nH" in done.out


def test_a_one_port_file(cli):
    done = cli("darlington", saved(one_port(S + 2), "in.s1p"), "--json")
    assert done.status == 0 and done.json["sections"][-1]["element"]["value"] == pytest.approx(100)


def test_a_measured_filter_is_closed_by_two_resistors(cli):
    done = cli("darlington", real_data("bandpass/ku10-tuned.s2p"), "--order", 24, "-o", "out", "--json")
    assert done.status == 0 and done.json["rms"] < 2e-3
    assert len(re.findall(r"(?m)^R\d", Path("out/filter.cir").read_text(encoding="utf-8"))) == 2


@pytest.mark.parametrize("command", [["darlington"], LINES])
@pytest.mark.parametrize(
    "sweep, flags, words",
    [
        (
            replace(LADDER, s=LADDER.s * (1 + 0.02 / (1 + abs(S - 1j) * 5))[:, None, None]),
            [],
            r"1\.019.* at 99\.2",
        ),
        (replace(LADDER, s=LADDER.s.conj()), [], r"not stable: it has a pole at .* real part \+"),
        (replace(LADDER, s=LADDER.s * [[0.5, 0.1], [0.5, 0.5]]), [], "not reciprocal"),
        (replace(LADDER, s=LADDER.s * [1, 0]), [], "no data for S12, S22"),
        (replace(LADDER, frequency=LADDER.frequency[:3], s=LADDER.s[:3]), [], "3 points"),
        (LADDER, ["--order", 0], "the order is 0"),
        (LADDER, ["--limit", "nan"], "the limit is nan"),
    ],
    ids=["active", "unstable", "one-way", "one-path", "short", "order", "limit"],
)
def test_refusals(cli, command, sweep, flags, words):
    done = cli(*command, saved(sweep), *flags, "-o", "out")
    assert done.status == 2 and re.search(words, done.err) and not Path("out").exists()


@pytest.mark.parametrize("flags", [[], ["--quarter-wave", "0"], ["--quarter-wave", "1e30"]])
def test_the_lines_need_a_length(cli, flags):
    done = cli("richards", saved(LADDER), *flags)
    assert done.status == 2 and "--quarter-wave 4GHz" in done.err


def test_labels_stay_text_and_long_ladders_wrap():
    svg = schematic_svg([Arm("series", Symbol("L", "<script>$x&"))] * 30)
    root = ElementTree.fromstring(svg)
    assert "<script" not in svg and "(2)" in "".join(root.itertext())
    assert float(root.get("width").removesuffix("pt")) < 1000


@pytest.mark.parametrize("command", [["darlington"], LINES])
@pytest.mark.parametrize(
    "pole, gain, words",
    [(-1e9, 2, "not passive: its gain is 2"), (1e9, 1, "at 0 Hz has the real part +1e+09")],
)
def test_the_refusal_of_a_model_names_its_file(cli, command, pole, gain, words):
    terms = {"poles": [[pole, 0]], "residues": [[[[gain * 1e9, 0]]]], "constant": [[0]]}
    document = {"format": "synth.model", "version": 1, "z0_ohm": 50, "span_hz": [0, 1e9], **terms}
    Path("model.json").write_text(json.dumps(document), encoding="utf-8")
    done = cli(*command, "model.json")
    assert done.status == 2 and "model.json: " in done.err and words in done.err


def test_a_circuit_of_a_failed_model_fails():
    model = synth.fit(sweep_of([series(S), shunt(S)]), order=2)
    missed = Check("model against data", 0.5, 0.01, "rms |ΔS|")
    assert synth.cascade(model).passed
    assert not synth.cascade(replace(model, checks=(missed,))).passed
    assert missed in synth.richards(replace(model, checks=(missed,)), quarter_wave=1e11).checks


def test_an_order_is_never_ignored():
    lossy = synth.fit(CASES["lossy"][1])
    for source in (synth.design(order=3, return_loss=22, f0=1e9, bw=2e7), lossy):
        with pytest.raises(synth.InputError, match="the order is 3, but"):
            synth.cascade(source, order=3)


def test_the_advice_of_a_models_own_fit_is_no_cure():
    advice = Finding("too-few-poles", "Poles are missing.", "Try {cure}.", Call(order=30))
    model = replace(synth.fit(LADDER), checks=(Check("model against data", 0.5, 0.01, "rms |ΔS|", advice),))
    for result in (synth.cascade(model), synth.complete(model)):
        [failed] = [check.advice for check in result.checks if not check.passed]
        assert failed.startswith("In `synth.fit`: Poles are missing") and not failed.cures


@pytest.mark.parametrize(
    "command, sweep, code, cure",
    [
        (["darlington", "--order", 1], LADDER, "sections-miss-data", ["darlington", "in.s2p"]),
        (["darlington"], replace(LADDER, s=LADDER.s * 1.006), "not-passive", ["fit", "in.s2p", "--passive"]),
        (LINES, replace(LADDER, s=LADDER.s * [[0.5, 0.1], [0.5, 0.5]]), "not-reciprocal", ["fit", "in.s2p"]),
        (LINES, sweep_of([shunt(S + 0.5), series(S + 0.5)]), "too-lossy-for-lines", ["darlington", "in.s2p"]),
    ],
)
def test_the_next_command_passes(cli, command, sweep, code, cure):
    done = cli(*command, saved(sweep), "--json")
    assert done.status != 0 and done.json["findings"][0]["code"] == code and done.json["next"][0] == cure
    assert cli(*cure).status == 0


def test_a_larger_network_is_cut_down_to_two_ports(cli):
    s = np.pad(LADDER.s, ((0, 0), (0, 1), (0, 1)))
    done = cli("darlington", saved(synth.Sweep(LADDER.frequency, s), "in.s3p"), "--json")
    assert done.json["next"] == [["darlington", "in.s3p", "--ports", "1,2"]]
    assert cli(*done.json["next"][0]).status == 0


def test_shunt_stubs_are_advised_only_where_they_can_be_had(cli):
    shorted = sweep_of([series(2 * RICHARDS), shunt(RICHARDS), series(2 * RICHARDS)])
    [cure] = cli(*LINES, saved(shorted), "--json").json["next"]
    cured = cli(*cure, "--json").json
    assert cure[-1] == "--shunt-stubs" and not cured["next"]
    assert not any(kind.startswith("series") for kind in cured["kinds"])
    open_stubs = saved(CASES["series stubs"][1])
    assert not cli(*LINES, open_stubs, "--json").json["next"]
    assert "series open stub" in cli(*LINES, open_stubs, "--shunt-stubs", "--json").json["kinds"]


@pytest.mark.parametrize("case", ["ladder", "lossy", "shorted stubs"])
def test_saving_writes_what_the_command_writes(cli, case):
    command, sweep = CASES[case]
    written = cli(*command, saved(sweep), "--json").json["files"]
    result = synth.richards(sweep, quarter_wave=200e6) if command == LINES else synth.cascade(sweep)
    report = synth.save(result, "saved")
    assert report.passed and [file.name for file in report.files] == [Path(name).name for name in written]


def test_a_completion_can_be_saved():
    assert synth.save(synth.complete(CASES["lossy"][1]), "saved").passed

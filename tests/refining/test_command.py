"""`synth refine`: its JSON, its netlist, its drawing and its refusals."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from refining import boards
from support import follow_advice

import synth
from exporters.schematic import Symbol, network_svg


def sweep_file(design, low=1e6, high=300e6, **bench):
    Path("built.s2p").write_text(
        synth.export(boards.measure(design, low, high, points=81, **bench), "touchstone")
    )
    return "built.s2p"


def lines_of(path):
    return {row[0]: row[1:] for row in map(str.split, Path(path).read_text().splitlines()) if row[0] != "*"}


def texts_of(svg):
    return [text for node in ElementTree.fromstring(svg).iter() if (text := (node.text or "").strip())]


def test_the_netlist_has_the_schematics_names_and_passes_verify(cli):
    design = [(name.replace("K1", "Kgap"), *rest) for name, *rest in boards.COUPLED_COILS]
    built = sweep_file(boards.changed(design, {"Kgap": 1.4}), 60e6, 140e6)
    done = cli(
        "refine", boards.write(design), built, "--name", "rx", "--reference-pin", "-o", "out", "--json"
    )
    assert done.status == 0 and done.json["next"] == []
    parts, written = done.json["parts"], lines_of("out/filter.cir")
    assert (parts[0]["name"], parts[0]["nominal"]) == ("Kgap", 0.07) and 0 < parts[0]["uncertainty"] < 0.002
    assert all(float(written[part["name"]][-1]) == part["value"] for part in parts)
    assert written[".subckt"] == ["rx", "a", "b", "ref"] and written["Kgap"][:2] == ["L1", "L2"]
    assert cli("verify", "out/filter.cir", built, "--limit", 0.004).status == 0
    assert "Kgap = 0.09" in Path("out/schematic.svg").read_text()


def test_lines_in_a_loop_have_an_operating_point(cli):
    ring = [("T1", "a", "b", (70.0, 1e-9)), ("T2", "a", "m", (70.0, 1e-9)), ("T3", "m", "b", (40.0, 2e-9))]
    done = cli("refine", boards.write(ring), sweep_file(ring, q=200), "--json")
    assert done.status == 0 and {part["name"] for part in done.json["parts"]} == set(boards.values(ring))


def test_names_from_a_hierarchy_stay_apart_and_stay_text(cli):
    Path("design.cir").write_text(
        ".subckt coil p q\nL1 p q 91n Rser=0.5\n.ends\n.subckt top in ref2 gnd\nC<b>1 in gnd 33p\n"
        "X1 in ref coil\nC_b_1 ref gnd 51p\nL_X1_L1 ref ref2 68n\nRdc1 ref2 gnd 1meg\n.ends\n"
    )
    arms = [("shunt", "|", None, 40e-12), ("series", "+", 91e-9, None), ("shunt", "|", None, 51e-12)]
    built = sweep_file(boards.ladder([*arms, ("series", "+", 68e-9, None)]))
    done = cli("refine", "design.cir", built, "--pins", "in,ref2", "--reference-pin", "-o", "out", "--json")
    assert done.status == 0 and done.json["parts"][0]["name"] == "C<b>1"
    assert {"C_b_1", "C_b_1_2", "L_X1_L1", "L_X1_L1_2", "R_X1_L1_Rser"} <= lines_of("out/filter.cir").keys()
    assert "C<b>1" not in Path("out/report.html").read_text()


def test_a_linear_source_is_refused_by_name_and_can_be_held(cli):
    path = boards.write(boards.ELLIPTIC)
    path.write_text(path.read_text().replace(".ends", "Gload b 0 b 0 1m\n.ends"))
    built = sweep_file([*boards.ELLIPTIC, ("R9", "b", "0", 1e3)])
    (_, refused), (command, done) = follow_advice(cli, "refine", path, built)
    assert refused.status == 2 and "Gload cannot be fitted" in refused.err
    assert command[-2:] == ["--fix", "Gload"] and done.status == 0 and done.json["rms"] < 1.1e-3


def test_a_filter_that_was_measured_backwards(cli):
    design = boards.changed(boards.low_pass(3), {"C1": 0.5})
    (_, first), (command, last) = follow_advice(
        cli, "refine", boards.write(design), sweep_file(design, ports="ba")
    )
    assert first.status == 1 and command[-2:] == ["--pins", "b,a"]
    assert last.status == 0 and not any(part["wrong"] for part in first.json["parts"] + last.json["parts"])


def test_a_span_leaves_out_what_the_schematic_lacks(cli):
    built = sweep_file([*boards.low_pass(3), ("L9", "b", "x", 28e-9), ("C9", "x", "0", 1e-12)], high=1e9)
    done = cli(
        "refine", boards.write(boards.low_pass(3)), built, "--span", ":300MHz", "--tolerance", "10%", "--json"
    )
    assert done.status == 0 and " to 288212500.0 Hz" in Path("synth-out/filter.cir").read_text()


@pytest.mark.parametrize(
    ("line", "flags", "words"),
    [
        ("D7 a 0 dm\n.model dm d", [], "D7 cannot be fitted"),
        ("D7 a 0 dm\n.model dm d", ["--fix", "D7"], "D7 cannot be fitted"),
        ("C9 a 0 {1p*v(a)}", [], "C9 cannot be fitted"),
        ("", ["--fix", "L9"], "no part 'L9'"),
        ("", ["--fix", "*"], "no part is left"),
        ("", ["--tie", "L2,C1"], "cannot be tied"),
        ("", ["--tie", "L2"], "cannot be tied"),
        ("", ["--tolerance", "5"], "the tolerance is 5"),
        ("", ["--tolerance", "some"], "--tolerance cannot be"),
        ("", ["--span", "1GHz"], "--span cannot be"),
        ("", ["--span", "1GHz:2GHz"], "no point lies"),
        ("", ["--span", "0:20MHz"], "6 points to fit"),
    ],
)
def test_refusals_name_their_cause(cli, line, flags, words):
    path = boards.write(boards.ELLIPTIC)
    path.write_text(path.read_text().replace(".ends", f"{line}\n.ends"))
    done = cli("refine", path, sweep_file(boards.ELLIPTIC), *flags)
    assert done.status == 2 and words in done.err


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.integers(1, 3))
def test_any_network_is_drawn_with_each_symbol_once(seed, ports):
    random, nets = np.random.default_rng(seed), ["0", *"abcdef"]
    symbols = [(*random.choice(nets, 2, replace=False).tolist(), Symbol("C", f"C{k}")) for k in range(9)]
    texts = texts_of(network_svg(symbols, nets[1 : ports + 1], {}))
    assert sorted(text for text in texts if re.fullmatch(r"C\d", text)) == [f"C{k}" for k in range(9)]


def test_a_bridge_is_drawn_between_the_names_of_its_nets():
    ends = [("a", "m"), ("m", "n"), ("n", "b"), ("m", "0"), ("n", "0"), ("m", "b")]
    svg = network_svg([(*pair, Symbol("L", f"L{k}")) for k, pair in enumerate(ends)], "ab", {"m": "tap"})
    ladder, bridge = (texts_of(ElementTree.tostring(part)) for part in ElementTree.fromstring(svg))
    assert "tap" in ladder and "n" not in ladder and sorted(bridge) == ["L5", "b", "tap"]

"""Whatever a file holds, a reader gives a result or the project's own error."""

import json
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import synth
from synth.files.coefficients import read_list, read_sections
from synth.files.netlists import read_netlist
from synth.files.notes import collecting
from synth.files.saw_cells import read_cells

POINT = "0.1 0 0.9 10 0.9 10 0.1 0"
WORDS = [*'\n\t ,;."#![]{}()+-=*', "0", "1", "-1", "1e999", "1e308", "nan", "-inf", "2j", "٣", "²", "9" * 30]
WORDS += [
    "null",
    "Z",
    "H",
    "DB",
    "R",
    "END",
    "BEGIN",
    "[End]",
    "[Reference]",
    ".ends",
    ".lib",
    "\ud7ff",
    "\x85",
]
SAMPLES = [
    (synth.read, f"! a\n# GHz S MA R 50\n1 {POINT}\n! Port Impedance 49 1 51 0\n2 {POINT}\n1 1 1 1 1\n"),
    (
        synth.read,
        "[Version] 2.0\n# Hz Y RI\n[Number of Ports] 2\n[Number of Frequencies] 1\n[Reference] 50 75\n"
        f"[Matrix Format] Full\n[Mixed-Mode Order] D1,2 C1,2\n[Network Data]\n1 {POINT}\n[End]\n",
    ),
    (
        synth.read,
        "CITIFILE A.01.00\nVAR FREQ MAG 2\nDATA S[1,1] RI\nDATA PortZ[1] RI\nSEG 1 2 2\n"
        "BEGIN\n0.1,0\n0.2,0\nEND\nBEGIN\n50,0\n50,1\nEND\n",
    ),
    (synth.read, "BEGIN A\nFreq(Hz),S11(DB),S11(DEG)\n1,-3,10\n2,-4,20\nEND\n"),
    (lambda path: synth.read_matrix(path, f0=1e9, bw=1e7), ",S,1,L\nS,0,1,0\n1,1,0.5,1\nL,0,1,0\n"),
    (lambda path: read_list(path, "zeros"), "x = [1, 2+1j, 3];\n"),
    (lambda path: read_list(path, "poles"), "n,re,im\n1,0.5,0.2\n2,0.5,-0.2\n"),
    (read_sections, "# a0,a1,a2,b0,b1,b2\n1,-0.5,0.25,1,2,1\n"),
    (read_cells, "cell,r,g,port\n2,0.1,0.2,1\n1,0.1,0,2\n"),
    (read_netlist, "* Modelled span: 1.0 to 2.0 Hz\n.lib a\n.endl\n.subckt filter a b\nR1 a b\n+ 1\n.ends\n"),
]
STORED = ["matrix", "model", "lattice", "screws"]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(["", *WORDS])), min_size=1, max_size=4
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("a1-", max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("a", max_size=1), inner, max_size=1),
    max_leaves=4,
)
pytestmark = pytest.mark.filterwarnings("error")


def attempt(reader, content):
    Path("input").write_bytes(content)
    with suppress(synth.InputError), collecting():
        assert reader("input") is not None


@pytest.mark.parametrize("reader, text", SAMPLES, ids=range(len(SAMPLES)))
@settings(max_examples=150)
@given(edits=EDITS)
def test_spoilt_text(reader, text, edits):
    for place, length, word in edits:
        start = int(place * len(text))
        text = text[:start] + word + text[start + length :]
    attempt(reader, text.encode())


@pytest.mark.parametrize("reader", [synth.read, synth.read_matrix, read_sections, read_netlist])
@given(content=st.binary(max_size=60))
def test_any_bytes(reader, content):
    attempt(reader, content)


@pytest.mark.parametrize("kind", STORED)
@settings(max_examples=100)
@given(data=st.data())
def test_a_stored_file_with_one_value_spoilt(kind, data):
    parent = document = json.loads((ROOT / f"tests/samples/{kind}-v1.json").read_text())
    while True:
        key = data.draw(st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent))))
        if not (isinstance(parent[key], list | dict) and parent[key] and data.draw(st.booleans())):
            break
        parent = parent[key]
    parent[key] = data.draw(VALUES)
    attempt(getattr(synth, f"read_{kind}"), json.dumps(document).encode())

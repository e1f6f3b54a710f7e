"""Tables of sections, coefficients, signals and SAW cells, whose headings say what each column is."""

from pathlib import Path

import numpy as np
import pytest

import synth
from synth.files.coefficients import read_list, read_sections
from synth.files.notes import collected, collecting
from synth.files.saw_cells import read_cells
from synth.files.screw_log import read_log

SOS = [[0.2, 0.1, 0.05, 1, -0.9, 0.4], [1, 2, 3, 1, 0.5, 0.25]]
A_FIRST = "1,-0.9,0.4,0.2,0.1,0.05\n1,0.5,0.25,1,2,3\n"
B_FIRST = "0.2,0.1,0.05,1,-0.9,0.4\n1,2,3,1,0.5,0.25\n"
FIVE = "0.2,0.1,0.05,-0.9,0.4\n1,2,3,0.5,0.25\n"


def read(reader, text, *arguments):
    Path("t.csv").write_text(text, encoding="utf-8")
    with collecting():
        return reader("t.csv", *arguments), [note.code for note in collected()]


@pytest.mark.parametrize("between", [",", ";", " ", "\t"])
@pytest.mark.parametrize(
    "text",
    [
        B_FIRST,
        "# A sixth attempt at the filter\n" + B_FIRST,
        "Var1,Var2,Var3,Var4,Var5,Var6\n" + B_FIRST,
        "0,1,2,3,4,5\n" + B_FIRST,
        "a0,a1,a2,b0,b1,b2\n" + A_FIRST,
        "A_0,A_1,A_2,B_0,B_1,B_2\n" + A_FIRST,
        "a[0],a[1],a[2],b[0],b[1],b[2]\n" + A_FIRST,
        "a(1),a(2),a(3),b(1),b(2),b(3)\n" + A_FIRST,
        "den0,den1,den2,num0,num1,num2\n" + A_FIRST,
        "# a0,a1,a2,b0,b1,b2\n" + A_FIRST,
        "% columns: [a0,a1,a2,b0,b1,b2]\n% at 48 kHz\n\n" + A_FIRST,
        "b2,a2,b1,a1,b0,a0\n0.05,0.4,0.1,-0.9,0.2,1\n3,0.25,2,0.5,1,1\n",
        "Section,Gain,b0,b1,b2,a0,a1,a2\n1,0.5,0.4,0.2,0.1,1,-0.9,0.4\n2,1,1,2,3,1,0.5,0.25\n",
        ",a0,a1,a2,b0,b1,b2\n0,1,-0.9,0.4,0.2,0.1,0.05\n1,1,0.5,0.25,1,2,3\n",
        "name,a0,a1,a2,b0,b1,b2\nlow,1,-0.9,0.4,0.2,0.1,0.05\nhigh,1,0.5,0.25,1,2,3\n",
        "a0,a1,a2,b0,b1,b2,remark\n" + A_FIRST.replace("\n", ",checked\n", 1),
        "b0,b1,b2,-a1,-a2\n0.2,0.1,0.05,0.9,-0.4\n1,2,3,-0.5,-0.25\n",
        "a0,1,1\na1,-0.9,0.5\na2,0.4,0.25\nb0,0.2,1\nb1,0.1,2\nb2,0.05,3\n",
    ],
)
def test_the_same_sections(text, between):
    values, notes = read(read_sections, text.replace(",", between))
    assert values.tolist() == SOS and not notes


def test_what_is_assumed_of_sections_is_said():
    values, notes = read(read_sections, "b0,b1,b2,a1,a2\n" + FIVE)
    assert values.tolist() == SOS and notes == ["sections-without-a0"]
    assert read(read_sections, A_FIRST.split()[0])[1] == ["sections-order-assumed"]


@pytest.mark.parametrize(
    "text, named",
    [
        ("p,q,r,u,v,w\n" + A_FIRST, "'p'"),
        ("a0,a1,a2,b0,b1,c2\n" + A_FIRST, "'c2'"),
        ("# a0,a1,a2,b0,b1,c2\n" + A_FIRST, "'c2'"),
        ("a0,a1,a2,b0,b1,b1\n" + A_FIRST, "'b1'"),
        ("a0,a1,a2,b1,b2\n" + FIVE, "a0, a1, a2, b1, b2"),  # Where a is the numerator.
        ("# a0,a1,a2,b0,b1,b2\n" + FIVE, "6 headings"),
    ],
)
def test_headings_of_sections_are_refused_by_name(text, named):
    with pytest.raises(synth.InputError, match=f"t.csv.*{named}"):
        read(read_sections, text)


def test_the_command_builds_h_and_not_its_inverse(cli):
    Path("sos.csv").write_text("a0,a1,a2,b0,b1,b2\n1,-0.9,0.4,0.2,0.1,0.05\n")
    Path("ones.csv").write_text("1\n" * 200)
    assert cli("lattice", "--sos", "sos.csv", "--run", "ones.csv").status == 0
    assert np.loadtxt("synth-out/output.csv")[-1] == pytest.approx(0.7)


@pytest.mark.parametrize(
    "role, text, wanted",
    [
        ("numerator", "1,2.5,3", [1, 2.5, 3]),
        ("numerator", "taps\n1\n2\n3", [1, 2, 3]),
        ("numerator", "# a filter\n1\n2", [1, 2]),
        ("numerator", "# b\n1,2.5,3", [1, 2.5, 3]),
        ("numerator", "b2,b1,b0\n3,2.5,1", [1, 2.5, 3]),
        ("numerator", "h2,h1,h0\n3,2.5,1", [1, 2.5, 3]),
        ("numerator", "# b2 b1 b0\n3\n2\n1", [1, 2, 3]),
        ("numerator", "b2,3\nb0,1\nb1,2.5", [1, 2.5, 3]),
        ("numerator", "a0,a1,b0,b1\n1,0.5,2,3", [2, 3]),
        ("denominator", "b,a\n2,1\n3,0.5", [1, 0.5]),
        ("denominator", "b,2,3\na,1,0.5", [1, 0.5]),
        ("poles", "re,im\n0.5,0.25", [0.5 + 0.25j]),
        ("poles", "Imag;Real\n0.25;0.5\n-0.25;0.5", [0.5 + 0.25j, 0.5 - 0.25j]),
        ("zeros", "z1,z2\n-1,0.5j", [-1, 0.5j]),
        ("signal", "x\n1\n2", [1, 2]),
        ("signal", "t,x\n0,1\n1,5", [1, 5]),
        ("signal", "t, x\n0,1\n1,5", [1, 5]),
        ("signal", "x\n0,1\n1,5", [0.1, 1.5]),
        ("signal", "Time (s),Voltage (V)\n0,3\n0.1,4\n0.2,5", [3, 4, 5]),
        ("signal", ",x\n0,3.5\n1,4\n2,5", [3.5, 4, 5]),
    ],
)
def test_a_list(role, text, wanted):
    assert read(read_list, text, role)[0].tolist() == wanted


@pytest.mark.parametrize(
    "role, text, named",
    [
        ("numerator", "a\n1\n0.5", "denominator"),
        ("zeros", "# poles\n0.5\n0.25", "poles"),
        ("numerator", "b0,b2\n1.5,2", "missing"),
        ("denominator", "a1,a2\n-0.9,0.4", "a0"),
        ("poles", "radius,angle\n0.5,1.2", "'radius'"),
        ("poles", "im\n0.5\n0.25", "'im'"),
        ("signal", "x\nabout 0.5\n1\n2", "about 0.5"),
        ("poles", "poles (Hz)\n-100\n-200", "rad/s"),
        ("signal", "t,x\n0,1.5\n2,1\n1,4", "even steps"),
        ("signal", "n,x\n0,\n1,\n2,", "numbers the rows"),
        ("signal", "left,right\n0.5,1\n2,1", "one column"),
    ],
)
def test_a_list_is_refused_by_name(role, text, named):
    with pytest.raises(synth.InputError, match=f"t.csv.*{named}"):
        read(read_list, text, role)


@pytest.mark.parametrize(
    "text, notes",
    [
        ("0.1,0.5\n0.2,0.25", []),
        ("# g r\n0.5 0.1\n0.25 0.2", []),
        ("G;R\n-;-\n0,5;0,1\n0,25;0,2", []),
        ("cell,r,g\n2,0.2,0.25\n1,0.1,0.5", []),
        ("r,g,r_imag\n0.1,0.5,1\n0.2,0.25,1", ["columns-ignored"]),
    ],
)
def test_the_same_cells(text, notes):
    table, told = read(read_cells, text)
    assert (table.r.tolist(), table.g.tolist(), told) == ([0.1, 0.2], [0.5, 0.25], notes)


def test_a_gap_in_a_signal_is_named():
    assert read(read_list, "1\n2\n\n4\n5\n", "signal")[1] == ["empty-line-skipped"]
    assert not read(read_list, "1\n\n2\n\n4\n\n", "signal")[1]


def test_a_position_may_carry_its_unit():
    log, _ = read(read_log, "file,d1：1 （mm）\na.s2p,2.5 mm\nb.s2p,3\n")
    assert log.screws[0].unit == "mm" and log.positions.tolist() == [[2.5], [3]]
    with pytest.raises(synth.InputError, match="2 turns"):
        read(read_log, "file,d1:1 (mm)\na.s2p,2 turns\n")

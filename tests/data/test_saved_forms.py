"""Sweeps as solvers, spreadsheets and one-path analysers save them: each gives the values that went in."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st
from skrf.io.citi import Citi
from skrf.io.mdif import Mdif
from skrf.networkSet import NetworkSet
from support import real_data, workbook

import synth
from synth.data.reading import by_sweep
from synth.data.tables import parse_table
from synth.data.text import read_text

F = np.linspace(1.9e9, 2.01e9, 12)
S = np.random.default_rng(1).uniform(-0.4, 0.4, (12, 2, 2, 2)) @ [1, 1j]
ONE_PATH = S * [1, 0]
ORDER = [(1, 1), (2, 1), (1, 2), (2, 2)]
PARTS = {
    "re": np.real,
    "im": np.imag,
    "mag": abs,
    "db": lambda z: 20 * np.log10(abs(z)),
    "db10": lambda z: 10 * np.log10(abs(z)),
    "deg": lambda z: np.angle(z, deg=True),
    "rad": np.angle,
}


def cells(parts="db deg", traces=ORDER, s=S, unit=1e9):
    columns = [PARTS[part](s[:, i - 1, j - 1]) for i, j in traces for part in parts.split()]
    return np.column_stack([F / unit, *columns]).tolist()


def body(*arguments, between=",", after="", **options):
    return "".join(between.join(map(repr, row)) + after + "\n" for row in cells(*arguments, **options))


def heading(frequency, *patterns, traces=ORDER, between=",", ports="12"):
    names = [pattern.format(ports[i - 1], ports[j - 1]) for i, j in traces for pattern in patterns]
    return between.join([frequency, *names]) + "\n"


def saved(content, name="a.csv"):
    Path(name).write_text(content, encoding="utf-8")
    return name


def check(sweep, expected=S):
    assert np.allclose(sweep.frequency, F, rtol=1e-12) and abs(sweep.s - expected).max() < 1e-9


def codes(sweep):
    return [note.code for note in sweep.notes]


PLAIN = heading("Freq(GHz)", "S{}{}(dB)", "S{}{}(deg)")
HFSS = '"dB(S({0},{1})) []"', '"ang_deg(S({0},{1})) [deg]"'
HEADINGS = {
    "hfss": heading('"Freq [GHz]"', *HFSS, ports=["Port1", "Port2"]) + body(),
    "hfss unquoted": heading("Freq [GHz]", *(x.strip('"') for x in HFSS), ports=["P1", "P2"]) + body(),
    "hfss modes": heading('"Freq [GHz]"', *HFSS, ports=["WavePort1:1", "WavePort2:1"]) + body(),
    "hfss words": heading('"Freq [GHz]"', *HFSS, traces=ORDER[::-1], ports=["in", "out"])
    + body(traces=ORDER[::-1]),
    "hfss terminals": heading("F [GHz]", "re(St({},{}))", "im(St({},{}))", ports=["a_9_T1", "a_10_T1"])
    + body("re im"),
    "hfss dB10": heading("Freq [GHz]", "dB10(S({},{}))", "cang_rad(S({},{}))") + body("db10 rad"),
    "palace": heading("  f (GHz)", "  |S[{}][{}]| (dB)", "  arg(S[{}][{}]) (deg.)") + body(between=",  "),
    "bars": heading("f/MHz", "|S{}{}|", "arg S{}{} / °") + body("mag deg", unit=1e6),
    "cst": "".join(
        "#Parameters = {a=1; b=2}\n#"
        + heading('"Frequency / GHz"', '"S{}(1),{}(1) [Re]"', '"S{}(1),{}(1) [Im]"', traces=[x], between="\t")
        + "#------\n"
        + body("re im", [x], between="\t")
        for x in ORDER
    ),
    "cst, a part to a block": "".join(
        f"   Frequency / GHz      S{i},{j}/{name}\n----------\n{body(part, [(i, j)], between='    ')}\n"
        for i, j in ORDER
        for name, part in [("abs,dB", "db"), ("arg,degrees", "deg")]
    ),
    "comsol": "% Model: a.mph\n% Version: 6.1\n% "
    + heading("freq (GHz)", "real(emw.S{}{}) (1)", "imag(emw.S{}{}) (1)", between="   ")
    + body("re im", between="   "),
    "awr": heading("Frequency (GHz)", "DB(|S({},{})|) : a", "Ang(S({},{})) (Deg) : a", between="\t")
    + body(between="\t"),
    "qucs": heading('"frequency"', '"r S[{},{}]"', '"i S[{},{}]"', between=";")
    + body("re im", unit=1, between=";"),
    "r&s": heading("freq[Hz]", "re:Trc1_S{}{}", "im:Trc1_S{}{}", between=";").replace("\n", ";\n")
    + body("re im", unit=1, between=";", after=";"),
    "complex cells": heading("freq", "S({},{})", between="\t")
    + "".join("{} GHz\t{}\t{}\t{}\t{}\n".format(F[k] / 1e9, *S[k].T.ravel()) for k in range(12)),
    "phase unnamed": heading("Freq (GHz)", "S{}{} (dB)", "Phase (deg)") + body(),
    "two rows": heading("Freq", "S{}{}", "") + heading("GHz", "dB", "deg") + body(),
    "row of units": heading("Freq", "mag S{}{}", "phase S{}{}") + heading("[MHz]", "[dB]", "[rad]")
    + body("db rad", unit=1e6),
    "row of dashes": PLAIN + heading("GHz", "-", "-") + body(),
    **{f"comment {mark}": f"{mark} {PLAIN}" + body() for mark in ("#", "!", "%", "//", "# Columns:")},
    "comment over spaces": "# " + PLAIN + body(between=" "),
    "single spaces": "! " + heading("freq GHz", "S{}{} dB", "S{}{} deg", between=" ") + body(between=" "),
    "parts first": heading("freq (GHz)", "re S{}{}", "im S{}{}", between=" ") + body("re im", between=" "),
    "units in comments": "# IF bandwidth: 1 kHz\n# Frequency unit: MHz\n# Magnitude in dB, phase in radians\n"
    + heading("freq", "S{}{}_mag", "S{}{}_phase")
    + body("db rad", unit=1e6),
    "a comment to a column": "".join(f"# Column {k}: {x}\n" for k, x in enumerate(PLAIN.split(","), 1))
    + body(between=" "),
    "dated title": "2024-05-01 12:00, unit 7\nSpan,1.9,2.01\n" + PLAIN + body(),
    "heading on each page": PLAIN + body().replace("\n1.95", f"\n{PLAIN}1.95"),
    "other columns": "Unit,n," + PLAIN.replace("\n", ",S21 delay (s)\n")
    + "".join(f"a,{k},{line},1e-9\n" for k, line in enumerate(body().split())),
}  # fmt: skip


@pytest.mark.parametrize("form", HEADINGS)
def test_headings(form):
    check(synth.read(saved(HEADINGS[form])))


def test_what_scikit_rf_saves_as_a_table():
    network = skrf.Network(f=F, f_unit="Hz", s=S, name="a")
    network.frequency.unit = "GHz"
    for form in ("db", "ma", "ri"):
        network.write_spreadsheet("a.csv", "csv", form)
        check(synth.read("a.csv"))
    network.to_dataframe(["s_db", "s_deg"]).to_csv("a.csv", index_label="Freq (Hz)")
    check(synth.read("a.csv"))


def test_named_ports_and_modes_are_numbered_in_a_note():
    s = np.random.default_rng(2).uniform(0, 0.3, (12, 3, 3)) * np.exp(1j)
    traces = [(i, j) for i in (1, 2, 3) for j in (1, 2, 3)]
    name = saved(
        heading("Freq [GHz]", *HFSS, traces=traces, ports=["1:1", "1:2", "2:1"]) + body("db deg", traces, s)
    )
    check(sweep := synth.read(name, ports=[1, 2]), s[:, ::2, ::2])
    assert "1 is '1:1', 2 is '2:1', 3 is '1:2'" in " ".join(sweep.notes)


@pytest.mark.parametrize("mark, decimal", [(",", "."), (".", ","), (" ", ","), ("\u202f", ","), ("'", ".")])
@pytest.mark.parametrize("unit, digits", [("Hz", 0), ("MHz", 3), ("MHz", 0)])
@pytest.mark.parametrize("between", [";", "\t", ","])
def test_thousands_separators(mark, decimal, unit, digits, between):
    lines = [PLAIN.replace("GHz", unit).replace(",", between)]
    for f, *row in cells(unit=1 if unit == "Hz" else 1e6):
        texts = [x.translate({44: mark, 46: decimal}) for x in (f"{f:,.{digits}f}", *map(repr, row))]
        lines.append(between.join(f'"{x}"' if between in x else x for x in texts) + "\n")
    check(synth.read(saved("".join(lines))))


@given(st.lists(st.integers(-(10**12), 10**12), min_size=2, max_size=6))
def test_grouped_numbers_keep_their_values(cents):
    values = parse_table("".join(f"{x / 100:,.2f};0.5\n" for x in cents), "x.csv").numbers()
    assert values[:, 0].tolist() == [x / 100 for x in cents]


TWO = ORDER[:2]
ONE_PATH_FORMS = {
    "table": heading("Freq(GHz)", "S{}{}(dB)", "S{}{}(deg)", traces=TWO) + body(traces=TWO),
    "empty columns": PLAIN + body(traces=TWO, after=",,,,"),
    "five columns": "# GHz S DB R 50\n" + body(traces=TWO, between=" "),
    "five, named": "# GHz S RI\n! f S21 S11\n" + body("re im", TWO[::-1], between=" "),
    "table of nan": PLAIN + body(traces=TWO, after=",#N/A" * 4),
    "table of 0 dB": PLAIN + body(traces=TWO, after=",0" * 4),
    "nan": "# GHz S RI\n" + body("re im", TWO, between=" ", after=" nan NaN -nan(ind) 1.#QNAN"),
    "ones": "# GHz S MA\n" + body("mag deg", TWO, between=" ", after=" 1 0 1 0"),
    **{
        f"{filler} dB": "# GHz S DB\n" + body(traces=TWO, between=" ", after=f" {filler}" * 2)
        for filler in ("0 0", "-120 0", "-200 0", "-999 -999", "-inf 0", "-inf nan")
    },
}


@pytest.mark.parametrize("form", ONE_PATH_FORMS)
def test_one_path_data_is_the_same_however_it_is_saved(form):
    check(sweep := synth.read(saved(ONE_PATH_FORMS[form], "a.s2p")), ONE_PATH)
    assert not sweep.s[:, :, 1].any()


def test_a_true_0_db_is_no_placeholder():
    """An ideal buffer, and an open port 2 beside a load."""
    for line, place in [("0 0 1 0 0 0 {} 0.1", (1, 0)), ("{} 0.1 0 0 0 0 1 0", (1, 1))]:
        lines = [f"{k + 1} {line.format(k / 100)}\n" for k in range(12)]
        assert (synth.read(saved("# Hz S RI\n" + "".join(lines))).s[:, *place] == 1).all()


def test_noise_data_is_not_taken_for_five_columns():
    content = "# GHz S DB\n" + "".join(body(between=" ").splitlines(True)[:2]) + "1 0.7 0.6 69 0.4\n" * 9
    assert abs(synth.read(saved(content, "a.s2p")).s - S[:2]).max() < 1e-9


def trace_file(trace, parts="db deg", name=None, patterns=("S{}{}(dB)", "S{}{}(deg)")):
    content = heading("Freq(GHz)", *patterns, traces=[trace]) + body(parts, [trace])
    return saved(content, name or "S{}{}.csv".format(*trace))


def test_one_file_for_each_trace():
    check(synth.read([trace_file(trace) for trace in ORDER[::-1]]))
    check(
        synth.read([trace_file(trace, patterns=["Magnitude (dB)", "Phase (deg)"]) for trace in TWO]), ONE_PATH
    )
    check(synth.read([saved("# GHz S DB\n" + body(traces=[x]), "a_s{}{}.s1p".format(*x)) for x in ORDER]))
    parts = [(trace, part) for trace in TWO for part in ("db", "deg")]
    check(
        synth.read([trace_file(x, p, f"{k}.csv", [f"S{{}}{{}} {p}"]) for k, (x, p) in enumerate(parts)]),
        ONE_PATH,
    )
    three = synth.read(["S11.csv", "S21.csv", "S22.csv"])
    assert np.allclose(three.s[:, 0, 1], S[:, 1, 0]) and "filled-by-reciprocity" in codes(three)
    assert codes(synth.read("a_s21.s1p")) == ["transmission-as-reflection"]


def test_files_of_different_sweeps_are_not_joined():
    first = trace_file((1, 1))
    other = saved(Path(trace_file((2, 1))).read_text().replace("GHz", "MHz"), "b.csv")
    with pytest.raises(synth.InputError, match=r"b\.csv: its frequencies"):
        synth.read([first, other])
    with pytest.raises(synth.InputError, match="holds S11 too"):
        synth.read([first, saved(PLAIN + body())])


def test_a_batch_is_grouped_by_its_traces():
    a, b = ([trace_file(x, name=f"{unit}_S{x[0]}{x[1]}.csv") for x in TWO] for unit in "ab")
    whole, reflections = saved(PLAIN + body()), [trace_file(x) for x in (ORDER[0], ORDER[3])]
    assert by_sweep([a[0], b[0], whole, a[1], b[1], "gone.csv"]) == [a, b, [whole], ["gone.csv"]]
    assert by_sweep([a[0], b[1]]) == [[a[0], b[1]]]
    assert by_sweep(reflections) == [[name] for name in reflections]
    for stems in (["s10", "s11", "s12"], ["pass11", "pass21"]):  # Numbered samples are no traces.
        samples = [saved("# GHz S DB\n" + body(traces=TWO[:1]), f"{stem}.s1p") for stem in stems]
        assert by_sweep(samples) == [[name] for name in samples]


def acdata(s=S):
    return (
        "BEGIN ACDATA\n# AC ( GHz S DB R 50 FC 1 0 )\n%F n11x n11y n21x n21y n12x n12y n22x n22y\n"
        + body(s=s, between=" ")
        + "END\n"
    )


def general_mdif(s=S):
    names = "% freq(real) S[1,1](complex) S[2,1](complex)\n% S[1,2](complex) S[2,2](3)\n"
    points = [
        " ".join(map(repr, x[:5])) + "\n " + " ".join(map(repr, x[5:])) + "\n"
        for x in cells("re im", s=s, unit=1)
    ]
    return f"BEGIN SP1.SP\n{names}{''.join(points)}END\n"


def citi(frequency_first=False):
    variables = [("gap MAG 2", [0.5, 0.75]), ("freq MAG 12", F)][:: -1 if frequency_first else 1]
    both = np.stack([-S, S], axis=int(frequency_first)).reshape(-1, 2, 2)
    lines = ["CITIFILE A.01.00", *(f"VAR {name}" for name, _ in variables)]
    lines += [f"DATA S[{i},{j}] RI" for i, j in ORDER]
    for _, values in variables:
        lines += ["VAR_LIST_BEGIN", *map(str, values), "VAR_LIST_END"]
    for i, j in ORDER:
        lines += ["BEGIN", *(f"{z.real},{z.imag}" for z in both[:, i - 1, j - 1]), "END"]
    return "\n".join(lines)


NOISE = "BEGIN NDATA\n# GHz S MA R 50\n%F nfmin n11x n11y rn\n1 1 0.5 20 0.3\nEND\n"
SEVERAL = {
    "mdif": f"VAR t = 25\nVAR gap = 0.5\n{acdata(-S)}{NOISE}VAR gap = 7.5e-1\n{acdata()}",
    "general mdif": f"REM a\nVAR gap(real) = 0.5\n{general_mdif(-S)}\nVAR gap(1) = 0.75\n{general_mdif()}",
    "citi": citi(),
    "citi, frequency first": citi(True),
    "long table": '"gap [mm]",' + PLAIN
    + "".join(f"{gap},{line}\n" for gap, s in [(0.5, -S), (0.75, S)] for line in body(s=s).split()),
    "wide table": "Freq [GHz]"
    + "".join(heading("", *(f"{x[:-1]} - gap='{gap}'\"" for x in HFSS)).strip() for gap in (0.5, 0.75))
    + "\n"
    + "".join(str(a + b[1:])[1:-1] + "\n" for a, b in zip(cells(s=-S), cells(), strict=True)),
}  # fmt: skip


@pytest.mark.parametrize("content", [acdata(), "! a\n" + acdata() + NOISE, general_mdif()])
def test_mdif_with_one_sweep(content):
    check(synth.read(saved(content, "a.mdf")))


def test_what_scikit_rf_saves_as_mdif():
    s = np.random.default_rng(3).uniform(0, 0.3, (2, 12, 3, 3)) * np.exp(1j)
    for ports in (2, 3):
        networks = [
            skrf.Network(f=F, f_unit="Hz", s=s[k, :, :ports, :ports], z0=75, name=f"u{k}") for k in (0, 1)
        ]
        Mdif.write(NetworkSet(networks), "a.mdf")
        check(sweep := synth.read("a.mdf", sweep="name=u1"), s[1, :, :ports, :ports])
        assert (sweep.z0 == 75).all()


@pytest.mark.parametrize("form", SEVERAL)
def test_one_of_several_sweeps_is_chosen(form):
    name = saved(SEVERAL[form])
    check(synth.read(name, sweep=1), -S)
    for choice in (2, "2", "GAP = 0.750"):
        check(sweep := synth.read(name, sweep=choice))
        assert "sweep-chosen" in codes(sweep)
    with pytest.raises(synth.InputError, match=r"several sweeps: 1 is 'gap=0\.5', 2 is"):
        synth.read(name)
    for choice in (0, 3, "gap=0.6", "width=0.5", ""):
        with pytest.raises(synth.InputError, match="matches none"):
            synth.read(name, sweep=choice)


def test_a_swept_citi_file_agrees_with_scikit_rf():
    path = real_data("formats/citi_2port_ri_swept.cti")
    for network in Citi(str(path)).networks:
        sweep = synth.read(path, sweep=f"Cm={network.params['Cm']}")
        network.renormalize(sweep.z0)
        assert np.allclose(sweep.s, network.s)


NAMES = PLAIN.strip().split(",")


def test_a_workbook_and_its_sheets():
    indented = [[None, *row] for row in [NAMES, *cells()]]
    check(synth.read(workbook(notes=[["Unit", 7], [1, 2]], data=[["A title"], [], *indented])))
    check(synth.read(workbook(touchstone=[["# GHz S DB R 50"], *cells()])))
    parts = {f"S{i}{j}": [["f (GHz)", "dB", "deg"], *cells(traces=[(i, j)])] for i, j in ORDER}
    check(synth.read(workbook(**parts)))
    name = workbook(cold=[NAMES, *cells(s=-S)], Hot=[NAMES, *cells()])
    check(synth.read(name, sweep="hot"))
    with pytest.raises(synth.InputError, match="1 is 'cold', 2 is 'Hot'"):
        synth.read(name)


def test_a_workbook_that_cannot_be_read_says_why():
    rows = [NAMES, *cells()]
    rows[3][2] = "see note"
    with pytest.raises(synth.InputError, match="sheet 'data', line 4: 'see note'"):
        synth.read(workbook(notes=[["x"]], data=rows))
    rows[3][2] = "=1+1"
    with pytest.raises(synth.InputError, match="never been calculated"):
        synth.read(workbook(data=rows))
    with zipfile.ZipFile("a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(synth.InputError, match="damaged"):
        synth.read("a.xlsx")


def test_a_formula_gives_its_stored_result():
    with zipfile.ZipFile(workbook(m=[[1, "=A1+1"], [3, 4]])) as old, zipfile.ZipFile("b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>2</v>", old.read(name)))
    assert read_text("b.xlsx") == "1\t2\n3\t4\n"


def with_line(line, between=" ", above="# GHz S DB\n"):
    return above + line.replace(" ", between) + "\n" + body(between=between)


@pytest.mark.parametrize(
    "content",
    [
        with_line("0" + " nan" * 8),
        with_line("1.905 0 0 inf 0 0 0 0 0"),
        with_line("0 -1.#IND00 0 0 0 0 0 0 0"),
        with_line("0 9.91e37 0 0 0 0 0 0 0"),
        with_line("0" + " #DIV/0!" * 8, ",", PLAIN),
        with_line("0" + " " * 8, ",", PLAIN),
        acdata().replace("n22y\n", "n22y\n0" + " NaN" * 8 + "\n"),
        "# GHz S DB\n0" + " nan" * 8 + "\n! Port Impedance nan nan nan nan\n"
        + body(between=" ", after="\n! Port Impedance 50 0 50 0"),
    ],
    ids=range(8),
)  # fmt: skip
def test_one_bad_point_is_left_out_with_a_note(content):
    check(sweep := synth.read(saved(content)))
    assert "bad-points" in codes(sweep)


REFUSED = {
    "2 of the 14 points are not finite": with_line("0" + " nan" * 8 + "\n1" + " nan" * 8),
    "line 2.*has 8 values": with_line("1" + " 0" * 7, ",", PLAIN),
    "line 2.*has 10 values": with_line("1" + " 0" * 9, ",", PLAIN),
    "line 2.*'x' is not": with_line("1 x" + " 0" * 7, ",", PLAIN),
    "line 4.*9 numbers": acdata().replace("n22y\n", "n22y\n1 0 0\n"),
    "line 2: '#NUM!' is not": with_line("#NUM!" + " 0" * 8, ",", PLAIN),
    "no column is named as the frequency": PLAIN.replace("Freq(GHz)", "x") + body(),
    "no phase for S22": PLAIN + "".join(line.rpartition(",")[0] + ",\n" for line in body().split()),
    "no END": acdata()[:-4],
    "no option line": acdata().replace("# AC", "! AC"),
    "two different units": PLAIN + heading("MHz", "dB", "deg") + body(),
    "does not state its unit": "# Start frequency: 1.9 GHz\n" + PLAIN.replace("(GHz)", "") + body(),
    "a comma and": PLAIN.replace(",", ";") + body(between=";").replace("1.95;", "1,950;"),
    "lacks S12, S22, so it cannot": "# GHz S DB R 50+9j\n" + body(traces=TWO, between=" "),
    "no phase for S11, S21,": heading("Freq(GHz)", "S{}{}(dB)") + body("db"),
    "no phase for S21,": "Freq(GHz),S11(dB),S11(deg),S21(dB)\n"
    + "".join(line.rpartition(",")[0] + "\n" for line in body(traces=TWO).split()),
    "no phase for S11, S21, S12": "# GHz S DB\n" + body("db", s=S + S.mT, between=" "),
    "no phase for S11,": "! DATA Freq,S11\n! FREQ UNIT GHz\n! DATA UNIT dB\nBEGIN\n"
    + body("db", TWO[:1]) + "END",
    r"no phase for S\[1,1\]": citi().replace(" RI", " MAG"),
}  # fmt: skip


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause(cause):
    with pytest.raises(synth.InputError, match=f"a.csv.*{cause}"):
        synth.read(saved(REFUSED[cause]))


@pytest.mark.parametrize(
    "job",
    [synth.extract, synth.cascade, synth.richards, synth.ladder, synth.lattice],
    ids=lambda x: x.__name__,
)
def test_phases_saved_as_zeros_are_named_as_the_cause(job):
    example = synth.example()
    with pytest.raises(synth.InputError, match="magnitudes but no phase"):
        job(synth.Sweep(example.frequency, abs(example.s)))

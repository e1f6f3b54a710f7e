"""Netlists as vendors and LTspice write them, against closed forms and against ngspice's own reading."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import synth
from synth.circuit.flattening import flatten
from synth.circuit.parsing import parse_circuit
from synth.data.netlist import cards_in, parse_netlist
from synth.simulate.spice import ENGINES, simulate

F = np.linspace(1e7, 4e8, 5)
S = 2j * np.pi * F
ONE_PORT = synth.Sweep(F, np.full((len(F), 1, 1), 0.5))
needs_ngspice = pytest.mark.skipif(not ENGINES["ngspice"].describe(), reason="ngspice is not installed")


def one_port(text):
    """A netlist from a body and, after any "--", what stands outside it. A bar ends a line."""
    body, _, outside = text.partition("--")
    return f".subckt filter a\n{body}\n.ends\n{outside}\n".replace(" | ", "\n")


def verified(text, encoding="utf-8"):
    Path("a.cir").write_text(one_port(text), encoding=encoding)
    return synth.verify("a.cir", ONE_PORT)


def impedance(text, encoding="utf-8"):
    s = verified(text, encoding).simulated.s[:, 0, 0]
    return 50 * (1 + s) / (1 - s)


def parallel(*impedances):
    return 1 / sum(1 / z for z in impedances)


def value_of(expression, outside=""):
    return flatten(parse_netlist(cards_in(one_port(f"R1 a 0 {expression} -- {outside}")))).parts[0].value


CLOSED_FORMS = {
    "L1 a 0 100n Rser=5 Rpar = 2k Cpar=1p Ipk=1 mfg=\"Würth Elektronik\" pn=\"744 761\"":
        parallel(5 + S * 1e-7, 2e3, 1 / (S * 1e-12)),
    "C1 a 0 33p V=50 Irms=0 Rser=.2 Lser=1n Rpar=1meg Cpar=2p RLshunt=9 ic=0":
        parallel(0.2 + parallel(S * 1e-9, 9) + 1 / (S * 33e-12), 1e6, 1 / (S * 2e-12)),
    "L1 a 0 0.1µ Rser=0 Rpar=0 Cpar=0": S * 1e-7,
    "L1 a 0 0.1μH Rser=2 m=2": (S * 1e-7 + 2) / 2,
    "L1 a m 10n | L2 m n 40n | L3 0 n 90n | K1 L1 L2 L3 {k} -- .param k=.5": S * (140 + 20 - 30 - 60) * 1e-9,
    "L1 a m 10n Rser=1 | L2 m 0 10n | K1 L1 L2 1": 1 + S * 4e-8,
    "R1 a m 0 | R2 a m 0 | L1 m n 0 | V1 n k 0 Rser=3 | C1 k x 0 | R3 k 0 1m noiseless": 3.001,
    "R§1 a $N_0001 4R7 $ note | R2 $N_0001 GND | * mid | + 0k1 ; more | R3 a 0 \\\\ | 1e30 // end": 104.7,
    "R1 a 0 hot 50 -- .model hot RES (R=2 TC1=.01) | .temp 37": 110,
    "X1 (a, 0) part PARAMS: r={r*2} -- .param r 5 | .subckt part p 0 params: r=1 | R1 p 0 r | .ends": 10,
    "G1 a 0 VALUE {V(a,0)/20 + 1} | I1 a 0 DC 1A | B1 a 0 I=v(a)*0.05": 10,
    "V1 a m 0 | H1 m 0 POLY(1) V1 0 12": 12,
    "X1 a s m=2 -- .subckt s a | V1 a m 0 | R1 m 0 20 | F1 m 0 V1 0.3 | .ends": 7,
    "X1 a s r=3 -- .subckt s p r=1 | .subckt s2 q | R1 q 0 {r} | .ends | X1 p s2 | .ends": 3,
    "T1 a 0 0 0 Td=1n Z0=75": 75 * np.tanh(S * 1e-9),
    "R1 a 0 {r} | .options reltol=1m | .probe -- .param r=4 | .end | .param r=5 | junk": 4,
    "R1 a 0 7 -- .subckt spare a | A1 a 0 x | R1 a 0 {{ | .ends | .lib standard.dio | .backanno": 7,
}  # fmt: skip


@pytest.mark.parametrize("text", CLOSED_FORMS)
def test_every_engine_gives_the_closed_form(text, monkeypatch):
    for engine in (name for name, each in ENGINES.items() if each.describe()):
        monkeypatch.setenv("SYNTH_ENGINE", engine)
        assert impedance(text) == pytest.approx(CLOSED_FORMS[text], rel=1e-9)


LINEAR = [
    "X1 a 0 arm l=20n m=3 | X2 a 0 arm -- .param q=50 | .func loss(l) {l*1e9/q} | .subckt arm p n l=10n"
    " | .param c={1/(l*1e18)} | X1 p m coil | C1 m n {c} | .ends"
    " | .subckt coil p n | L1 p m {l} | R1 m n 'loss(l)' | .ends",
    ".param kind=2 | .if (kind==1) | R1 a 0 1 | .elseif (kind==2) | .if (0) | R1 a 0 2 | .else | R1 a 0 3"
    " | .endif | .else | R1 a 0 4 | .endif",
    "R1 a m 50 tc1=1m tc2=1u | C1 m 0 c=9p m=2 temp=60 tc1=2m | R2 m 0 1k ac=300 -- .options temp=80 tnom=20",
    "V1 a m dc 1 | R1 m 0 20 | F1 m 0 V1 0.3 | H1 n 0 V1 7 | E1 k 0 n m 2 | C1 k a 3p | G1 a 0 k n 1m",
    "T1 a 0 m 0 Z0=70 F=200meg NL=0.3 | R1 m 0 10 | T2 a 0 n 0 zo=30 f=1g",
    "X1 a s | R1 bus 0 5 -- .global bus | .subckt s p | L1 p bus 9n | .ends",
]
NONLINEAR = [
    "V1 b 0 5 | R1 b m 10k | C1 a m 20p | X1 m tune -- .subckt tune k | D1 0 k vc area=2 | .ends"
    " | .model vc D(Cjo={c} M=.5 Rs=1) | .param c=30p | .temp 60",
    "V1 c 0 9 | R1 c b 200k | R2 c o 500 | C1 a b 1n | Q1 o b 0 npn | .model npn NPN bf=90 cjc=2p tf=1n",
    "I1 0 m 1m | R1 m 0 1k | G1 a 0 POLY(2) a 0 m 0 0 1m 0 0 5m | V1 a k 0 | R2 k 0 90 | F1 a 0 V1 2",
    "R1 a m r={5*sqrt(hertz/1e8)} | O1 m 0 0 0 cable | .model cable ltra r=1 l=250n c=100p len=.1",
]


@needs_ngspice
@pytest.mark.parametrize("text", LINEAR + NONLINEAR)
def test_the_flat_netlist_is_what_ngspice_makes_of_the_original(text):
    original, _ = simulate(one_port(text), F, [50], engine="ngspice")
    verification = verified(text)
    assert abs(verification.simulated.s - original.s).max() < 1e-8
    assert ("stability" in [check.name for check in verification.checks]) == (text in LINEAR)


@needs_ngspice
def test_a_table_gives_its_slope():
    text = "G1 a 0 TABLE {v(a)} = (-1,-0.1) (1,0.1) (2,5) | D1 0 a d | .model d D(Is=1e-30 mfg=Acme)"
    assert impedance(text) == pytest.approx(10)


@pytest.mark.parametrize(
    "expression, value",
    [
        *{"4k7": 4700, "0u1": 1e-7, "2Meg2": 2.2e6, "1M": 1e-3, "2mil": 50.8e-6, "1e3k": 1e6}.items(),
        *{"10pF": 1e-11, "1F": 1e-15, "50Ω": 50, "1.5kOhm": 1500, "-.5": -0.5, "r = 1 + 2 * 3": 7}.items(),
        *{"{10-2**2}": 6, "{-2**2}": -4, "'2^-1'": 0.5, '"8/2/2"': 2, "{4k7/1k}": 4.7, "{-7%3}": -1}.items(),
        *{"{if(1>2, 1/0, 3)}": 3, "{1<2 && !0 ? 4 : 5}": 4, "{limit(9,3,1)}": 3, "{round(2.5)}": 3}.items(),
        *{"{table(1.5, 1,10, 2,20)}": 15, "{log(exp(2))*log10(100)}": 4, "{cos(pi)}": -1}.items(),
    ],
)
def test_values(expression, value):
    assert value_of(expression) == pytest.approx(value, rel=1e-14)


SUMS = st.recursive(
    st.integers(1, 9).map(str),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", " * -"]), inner).map("".join)
        | st.tuples(inner, st.sampled_from(["({})", "({})**2", "{}/4", "max({},3)"])).map(
            lambda x: x[1].format(x[0])
        )
    ),
)


@given(SUMS)
def test_arithmetic_is_pythons(text):
    assert value_of("{x}", f".param x = {text} y=1") == pytest.approx(eval(text))


@pytest.mark.parametrize(
    "text, code",
    [
        ("R1 a 0 1,5k", "unknown-field"),
        ("R1 a 0 1 k", "unknown-field"),
        ("R1 a 0 5 Rser=1", "unknown-field"),
        ("L1 a 0 5n Lser=1n", "unknown-field"),
        ("L1 a 0 5n Rser=1 Rser=2", "bad-fields"),
        ("L1 a 0 1n Hc=16 Bs=.44", "unknown-field"),
        ("R1 a 0 10-2", "bad-value"),
        ("R1 a 0 1Âµ", "bad-value"),
        ("R1 a 0 {2**3**2}", "bad-value"),
        ("R1 a 0 {1", "bad-fields"),
        ("R1 a 0", "bad-element"),
        ("R1 a 0 1x", "disputed-scale"),
        ("R1 a 0 {2^3} -- .backanno", "disputed-caret"),
        ("R1 a 0 {(-2)**3}", "no-value"),
        ("R1 a 0 {1/0}", "no-value"),
        ("R1 a 0 {mc(50, .1)}", "unknown-function"),
        ("R1 a 0 {x} | .param x={y} y={x}", "circular-parameter"),
        ("R1 a 0 {f(1)} | .func f(x) {f(x)}", "circular-parameter"),
        ("R1 a 0 1 | r1 a 0 2", "named-twice"),
        ("R1 a 0 1 | R2 x y 2", "floating-net"),
        ("G1 a 0 typo 0 1", "floating-net"),
        ("L1 a 0 1n | K1 L1 L2 1", "bad-coupling"),
        ("L1 a 0 1n | L2 a 0 1n | K1 L1 L2 1.1", "bad-element"),
        ("R1 a 0 1 | F1 a 0 R1 2", "unknown-current"),
        ("V1 a 0 0 AC 1", "inner-ac-source"),
        ("G1 a 0 a 0 Laplace=1/sqrt(s)", "frequency-domain-source"),
        ("(a 0) 5", "not-an-element"),
        ("D1 a 0 d | .model d is=1", "unknown-model-kind"),
        ("R1 a 0 1 | .options reltol=1m temp=80", "unknown-command"),
        ("A1 a 0 x", "code-model"),
        ("R1 a 0 1 | .connect a 0", "unknown-command"),
        ("R1 a 0 1 | .lib gone.lib", "missing-include"),
        ("X1 a part -- .lib gone.lib", "undefined-name"),
        ("X1 a filter", "netlist-too-large"),
        ("X1 a 0 s -- .subckt s p | R1 p 0 1 | .ends", "wrong-net-count"),
        ("X1 a s rr=2 -- .subckt s p r=1 | R1 p 0 {r} | .ends", "unknown-parameter"),
        ("X1 a s -- .subckt s p | R1 p 0 1 | .ends | .subckt s p | R1 p 0 2 | .ends", "defined-twice"),
        ("R1 a bus 1 | R2 bus 0 1 -- .global bus | C1 bus 0 1n", "outer-element"),
        (".if (1) | R1 a 0 1", "unclosed-condition"),
    ],
)
def test_what_is_not_understood_is_refused_at_its_line(text, code):
    with pytest.raises(synth.InputError, match=r"a\.cir, line \d") as raised:
        verified(text)
    assert raised.value.finding.code == code


def test_what_the_bench_would_change_is_noted():
    notes = verified("R1 a 0 {r} -- .param r=1 | .step param r 1 9 1 | X1 n filter r=3 | .lib gone.lib").notes
    assert [note.code for note in notes] == ["bench-not-applied", "bench-not-applied", "unused-library"]


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16", "utf-16-le"])
def test_encodings(encoding):
    assert impedance("L1 a 0 0.1µ ; 25 °C\r", encoding) == pytest.approx(S * 1e-7)


@pytest.mark.parametrize(
    "card",
    [
        r".lib Models\My Parts.LIB fast",
        '.lib "models/my parts.lib" FAST',
        r".inc D:\vendor files\Fast.inc",
    ],
)
def test_libraries_named_on_windows(card):
    part = ".subckt part p\nR1 p 0 {}\n.ends\n.end\n"
    Path("models").mkdir()
    Path("fast.inc").write_text(part.format(2))
    Path("models/my parts.lib").write_text(
        f".lib slow\n{part.format(1)}.endl\n.lib fast\n.inc ../fast.inc\n.endl"
    )
    assert impedance(f"X1 a part -- {card}") == pytest.approx(2)
    with pytest.raises(synth.InputError, match="no section 'typical'"):
        verified("X1 a part -- .lib 'models/my parts.lib' typical")


def test_the_graph_keeps_the_users_names():
    text = one_port(
        "Xin a coil | Lb a 0 2n -- .subckt coil p | La p 0 1n Rser=2 | Lb p 0 1n | Kab La Lb .1 | .ends"
    )
    graph = parse_circuit(flatten(parse_netlist(cards_in(text))), ["a"], [50], (1, 2)).graph
    values = {part["label"]: part["value"] for *_, part in graph.edges(data=True)}
    assert values == {"Xin.La": 1e-9, "Xin.La.Rser": 2, "Xin.Lb": 1e-9, "Lb": 2e-9}
    assert graph.graph["mutual_labels"] == ["Xin.Kab"]


@pytest.mark.parametrize("kind", [synth.InputError, synth.SimulationError])
def test_an_undefined_name_can_be_caught_as_either_error(kind, tmp_path):
    (path := tmp_path / "lost.cir").write_text(".subckt filter a b\nX1 a b absent\n.ends\n")
    with pytest.raises(kind, match="absent"):
        synth.verify(path, synth.example())

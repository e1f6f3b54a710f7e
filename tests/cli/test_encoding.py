"""Consoles whose code page lacks the field's symbols."""

import ast
import os
import subprocess

import pytest
from support import ROOT

from synth.cli.encoding import spelled


@pytest.mark.parametrize(
    "text, encoding, shown",
    [
        ("4.7 µH, 2 μF and 1.5 kΩ", "ascii", "4.7 uH, 2 uF and 1.5 kohm"),
        ("4.7 µH and 50 Ω ± 1", "cp1252", "4.7 µH and 50 ohm ± 1"),
        ("50 Ω at −3 dB", "cp437", "50 Ω at -3 dB"),
        ("Impedance (Ω), dM/dΩ, zeros in Ω", "cp850", "Impedance (ohm), dM/dOmega, zeros in Omega"),
        ("rms |ΔS| of f₀, 3σ", "cp1252", "rms |dS| of f0, 3sigma"),
        ("滤.s2p", "cp1252", r"\u6ee4.s2p"),
    ],
)
def test_only_what_the_code_page_lacks_is_spelled(text, encoding, shown):
    assert spelled(text, encoding) == shown


def test_every_symbol_in_a_commands_help_or_a_view_has_a_spelling():
    paths = [*(ROOT / "synth/cli/commands").glob("*.py"), *(ROOT / "synth/views").glob("*.py")]
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    symbols = {x for node in nodes if isinstance(node, ast.Constant) for x in str(node.value) if ord(x) > 127}
    assert {"Ω", "±"} <= symbols
    assert not [symbol for symbol in symbols if "\\" in spelled(symbol, "ascii")]


def test_the_program_on_such_a_console():
    def run(*arguments):
        environment = os.environ | {"PYTHONIOENCODING": "cp1251:strict" if "-h" in arguments else "ascii"}
        return subprocess.run(["synth", *arguments], env=environment, capture_output=True).stdout

    shown = run("ladder", "--pass=0:1MHz:0.5dB", "--stop=2MHz:inf:40dB").decode("ascii")
    assert " uH" in shown and "|dS|" in shown and "?" not in shown
    assert b"Convert an NxN one" in run("topology", "-h")

"""Every finding in the source can be rendered. Most are rare, so their templates are read, not run."""

import ast
import inspect
import re
from functools import cache
from string import Formatter

import pytest
from interface import COMMANDS
from support import ROOT

import synth
from synth.cli import advice

PACKAGES = sorted(path.parent.name for path in (ROOT / "synth").glob("*/__init__.py"))
FUNCTIONS = {name: thing for name in synth.__all__ if inspect.isfunction(thing := getattr(synth, name))}
KEYWORDS = {name for function in FUNCTIONS.values() for name in inspect.signature(function).parameters}
FLAGS = {flag for command in COMMANDS.values() for option in command.params for flag in option.opts}
MECHANISM = {ROOT / "synth" / name for name in ("data/findings.py", "data/errors.py", "cli/advice.py")}


@cache
def modules(package):
    paths = sorted((ROOT / "synth" / package).rglob("*.py"))
    return [(path, ast.parse(path.read_text(encoding="utf-8"))) for path in paths if path not in MECHANISM]


def calls(tree, names, scopes=()):
    """Each call of one of some names, with the functions and the module around it, the innermost first."""
    scopes = (tree, *scopes) if isinstance(tree, ast.Module | ast.FunctionDef) else scopes
    if isinstance(tree, ast.Call) and getattr(tree.func, "id", getattr(tree.func, "attr", "")) in names:
        yield tree, scopes
    for child in ast.iter_child_nodes(tree):
        yield from calls(child, names, scopes)


def assignments(name, scope):
    for node in scope.body if isinstance(scope, ast.Module) else ast.walk(scope):
        if isinstance(node, ast.Assign | ast.AugAssign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            unpacked = isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple)
            pairs = zip(target.elts, node.value.elts, strict=False) if unpacked else [(target, node.value)]
            yield from ((node, value) for variable, value in pairs if getattr(variable, "id", None) == name)


def literals(node, scopes):
    """All the text that an expression may hold, or None for a piece that is not literal."""
    match node:
        case ast.Constant(str(text)):
            return [text]
        case ast.IfExp(_, left, right) | ast.BinOp(left, ast.Add(), right):
            return literals(left, scopes) + literals(right, scopes)
        case ast.Dict(_, parts) | ast.Tuple(parts):
            return [text for part in parts for text in literals(part, scopes)]
        case ast.Subscript(table):
            return literals(table, scopes)
        case ast.Name(name):
            for scope in scopes:
                if found := [
                    x for x in assignments(name, scope) if x[0].lineno < node.lineno or scope is scopes[-1]
                ]:
                    # A name is often used again, so only what was set since its last use counts.
                    uses = [
                        x.lineno
                        for x in ast.walk(scope)
                        if isinstance(x, ast.Name) and x.id == name and isinstance(x.ctx, ast.Load)
                    ]
                    since = max((line for line in uses if line < max(x[0].lineno for x in found)), default=0)
                    recent = [value for line, value in found if line.lineno > since or scope is scopes[-1]]
                    return [text for value in recent for text in literals(value, scopes)]
    return [None]


def faults_of(call, scopes, package):
    words = [x for x in call.args[:3] if not isinstance(x, ast.Starred)]
    codes, *templates = (literals(word, scopes) for word in words)
    if not all(code and re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", code) for code in codes):
        yield "the code is not a literal such as 'wrong-order'"
    given = {keyword.arg for keyword in call.keywords} | ({"cure"} if len(call.args) > 3 else set())
    given -= {"path", "line"} if ast.unparse(call.func) == "refusal" else set()
    for text in (text for template in templates for text in template):
        if text is None:
            yield "a template is not literal"
            continue
        for field in (field for _, field, _, _ in Formatter().parse(text) if field is not None):
            kind, _, name = field.partition(".")
            if kind == "arg" and name:
                if name not in KEYWORDS and not (package in ("cli", "views") and advice.flag(name) in FLAGS):
                    yield f"{name} is no public argument"
            elif kind == "function" and name:
                if name not in FUNCTIONS:
                    yield f"{name} is no public function"
            elif re.split(r"\[", kind)[0] not in given and None not in given:
                yield f"{field!r} has no value"


@pytest.mark.parametrize("package", PACKAGES)
def test_templates_are_literal_and_have_their_values(package):
    assert not [
        f"{path.name}:{call.lineno}: {fault}"
        for path, tree in modules(package)
        for call, scopes in calls(tree, {"Finding", "refusal"})
        for fault in faults_of(call, scopes, package)
    ]


@pytest.mark.parametrize("package", PACKAGES)
def test_cures_name_real_commands_and_flags(package):
    faults = []
    for path, tree in modules(package):
        for call, _ in calls(tree, {"Call"}):
            name = call.args[0].value if call.args and isinstance(call.args[0], ast.Constant) else None
            command = COMMANDS[advice.COMMANDS.get(name, name)] if name else None
            flags = {flag for option in command.params for flag in option.opts} if command else FLAGS
            keywords = [keyword.arg for keyword in call.keywords if keyword.arg]
            faults += [f"{path.name}:{call.lineno}: {x}" for x in keywords if advice.flag(x) not in flags]
    assert not faults


@pytest.mark.parametrize("package", PACKAGES)
def test_every_refusal_has_a_code(package):
    """`InputError` takes a cause and a cure for users' programs, and so does `Sweep.refusal`."""
    assert not [
        f"{path.name}:{call.lineno}"
        for path, tree in modules(package)
        for call, scopes in calls(tree, {"InputError", "SimulationError", "SynthError"})
        if (len(call.args) != 1 or isinstance(call.args[0], ast.Constant | ast.JoinedStr))
        and getattr(scopes[0], "name", "") != "refusal"
    ]


@pytest.mark.parametrize("package", sorted(set(PACKAGES) - {"cli"}))
def test_only_the_command_line_speaks_of_flags_and_commands(package):
    typed = re.compile(rf"(?<![\w-])--[a-z]|\bsynth ({'|'.join(COMMANDS)})\b")
    faults = []
    for path, tree in modules(package):
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = [x for x in ast.walk(tree) if isinstance(x, ast.Constant) and x not in docstrings]
        faults += [
            f"{path.name}:{x.lineno}" for x in texts if isinstance(x.value, str) and typed.search(x.value)
        ]
    assert not faults

"""Findings: what a job has to tell its user, as a sentence that carries its data.

Every note, every diagnosis of a failed check and every refusal is a `Finding`. Code that reacts to one looks
at its code and its values, never at its words. The words name arguments as the caller writes them: as
keywords in Python, and as flags on the command line.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike, fspath
from string import Formatter
from typing import Any

from synth.data.wording import counted, format_quantity, quoted

_QUANTITY = re.compile(r"(?:\.(?P<digits>\d+))?(?P<unit>Hz|Ω|s|F|H)")


class Call:
    """A call that the user could make: the present one with some arguments changed, or another function.

    Arguments have their Python names and SI values, and None leaves one out. Another function is given the
    present call's input, unless `on` names other files.

    >>> str(Call(order=5)), str(Call("fit", passive=True))
    ('`order=5`', '`synth.fit(…, passive=True)`')
    """

    def __init__(self, function: str | None = None, /, **arguments: Any) -> None:
        self.function, self.arguments = function, arguments
        self.files: tuple[str, ...] | None = None

    def on(self, *files: str | PathLike[str]) -> "Call":
        """The same call, on these files."""
        call = Call(self.function, **self.arguments)
        call.files = tuple(fspath(file) for file in files)
        return call

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Call) and vars(self) == vars(other)

    def __repr__(self) -> str:
        return f"Call({self.function!r}, **{self.arguments!r})"

    def __str__(self) -> str:
        return _spelling.get().call(self)


class Spelling:
    """How arguments and functions are written in a sentence. This is Python's way."""

    def argument(self, name: str) -> str:
        """An argument's name."""
        return f"`{name}`"

    def function(self, name: str) -> str:
        """A public function's name."""
        return f"`synth.{name}`"

    def call(self, call: Call) -> str:
        """Some arguments with their values, and the function if it is another."""
        plain = {name: x.tolist() if hasattr(x, "tolist") else x for name, x in call.arguments.items()}
        arguments = [f"{name}={value!r}" for name, value in plain.items()]
        if call.function is None:
            return f"`{', '.join(arguments)}`"
        return f"`synth.{call.function}({', '.join(['…', *arguments])})`"


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=Spelling())  # noqa: B039 (it has no state)


@contextmanager
def spelled_as(spelling: Spelling) -> Iterator[None]:
    """Write the findings that are made inside in another way. A new thread needs a copy of the context."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)


class Finding(str):
    """A sentence or two for the user, with a `code`, the `values` in it, and the `cures` that it advises.

    `cause` says what was found, and `advice` what to do. Both are templates for `str.format`, and must be
    literal, so that users' text enters only as a value. Values are in SI units. Templates may also hold:

    | Field | Gives |
    |---|---|
    | `{arg.f0}`, `{function.fit}` | The name of an argument, or of a public function |
    | `{cure}` | The first cure |
    | `{place:Hz}`, `{place:.4Hz}` | A quantity with its prefix and unit: Hz, Ω, s, F or H |
    | `{count:#point}` | A number with its noun |
    | `{text!q}` | A piece of a user's file, shortened and quoted |

    A list is joined by commas. `cures` are whole calls that may do better, the best first. `arguments` holds
    the name of each argument that the advice mentions.

    >>> cause = "The data show {seen:#resonator}."
    >>> found = Finding("wrong-order", cause, "Try {cure}.", Call(order=5), seen=5)
    >>> found, found.code, found.values
    ('The data show 5 resonators. Try `order=5`.', 'wrong-order', {'seen': 5})
    """

    code: str
    cause: str
    advice: str
    values: Mapping[str, Any]
    cures: tuple[Call, ...]
    arguments: frozenset[str]

    def __new__(cls, code: str, cause: str, advice: str = "", /, *cures: Call, **values: Any) -> "Finding":
        cause, (advice, named) = _fill(cause, cures, values)[0], _fill(advice, cures, values)
        arguments = frozenset(named).union(*(cure.arguments for cure in cures if cure.function is None))
        return _assemble(code, cause, advice, values, cures, arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _assemble, (self.code, self.cause, self.advice, self.values, self.cures, self.arguments)

    def without_advice(self) -> "Finding":
        """What was found, for a caller to whom the advice is of no use."""
        return _assemble(self.code, self.cause, "", self.values, (), frozenset())

    def with_cures(self, *cures: Call) -> "Finding":
        """The same words, with other cures."""
        return _assemble(self.code, self.cause, self.advice, self.values, cures, self.arguments)

    def with_advice_of(self, other: "Finding") -> "Finding":
        """What was found, with another finding's advice and cures."""
        return _assemble(self.code, self.cause, other.advice, self.values, other.cures, other.arguments)

    def after(self, sentence: str) -> "Finding":
        """The same finding, opened by another sentence."""
        cause = f"{sentence} {self.cause}".strip()
        return _assemble(self.code, cause, self.advice, self.values, self.cures, self.arguments)

    def about(self, subject: str, **values: Any) -> "Finding":
        """The same finding as a whole sentence, opened by what it is about, such as a file or a channel."""
        cause = ": ".join(filter(None, [subject, self.cause])).rstrip(".") + "."
        return _assemble(self.code, cause, self.advice, {**self.values, **values}, self.cures, self.arguments)


def as_findings(notes: Iterable[str]) -> tuple[Finding, ...]:
    """Notes that may hold bare text, as those from a stored file or from the caller do."""
    return tuple(
        x if isinstance(x, Finding) else _assemble("text", x, "", {}, (), frozenset()) for x in notes
    )


def _assemble(
    code: str,
    cause: str,
    advice: str,
    values: Mapping[str, Any],
    cures: tuple[Call, ...],
    arguments: frozenset[str],
) -> Finding:
    finding = str.__new__(Finding, f"{cause.rstrip('.')}. {advice}" if advice else cause)
    vars(finding).update(
        code=code, cause=cause, advice=advice, values=values, cures=cures, arguments=arguments
    )
    return finding


def _fill(template: str, cures: tuple[Call, ...], values: Mapping[str, Any]) -> tuple[str, set[str]]:
    """A template's text, and the arguments that it names."""
    if "{" not in template and "}" not in template:
        return template, set()
    formatter = _Formatter()
    return formatter.vformat(template, (), {"cure": cures[:1], **values}), formatter.named


class _Formatter(Formatter):
    def __init__(self) -> None:
        self.named: set[str] = set()

    def get_field(self, field_name: str, args: Any, kwargs: Any) -> Any:
        kind, _, name = field_name.partition(".")
        if kind == "arg" and name:
            self.named.add(name)
            return _spelling.get().argument(name), kind
        if kind == "function" and name:
            return _spelling.get().function(name), kind
        return super().get_field(field_name, args, kwargs)

    def convert_field(self, value: Any, conversion: str | None) -> Any:
        return quoted(value) if conversion == "q" else super().convert_field(value, conversion)

    def format_field(self, value: Any, format_spec: str) -> str:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, list | tuple):
            return ", ".join(self.format_field(item, format_spec) for item in value)
        if format_spec.startswith("#"):
            return counted(value, format_spec[1:])
        if quantity := _QUANTITY.fullmatch(format_spec):
            return format_quantity(value, quantity["unit"], int(quantity["digits"] or 6))
        return format(value, format_spec)

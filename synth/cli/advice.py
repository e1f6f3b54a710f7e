"""Findings on the command line: arguments written as flags, and cures as whole commands to run next."""

import os
import re
import shlex
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from exporters.text import plain
from synth.data.findings import Call, Finding, Spelling
from synth.data.wording import format_quantity

# The commands and flags that are not named as their Python function or keyword is.
COMMANDS = {"cascade": "darlington", "estimate_yield": "yield", "solve_topology": "topology"}
_FLAGS = {"pass_bands": "--pass", "stop_bands": "--stop", "derivatives": "--derivative"}
_FREQUENCIES = {"f0", "bw", "quarter_wave", "q_at", "sample_rate", "guard"}
_REPEATED = {"topology", "target", "screws"}  # A list of these repeats the flag, once for each channel.
_OUTPUT_FLAGS = {"--out", "--json"}
_DIGITS = 10  # Of a number in a flag: a hertz in ten gigahertz.


class Flags(Spelling):
    """Arguments and functions, as they are typed in a shell."""

    def argument(self, name: str) -> str:
        return flag(name)

    def function(self, name: str) -> str:
        return f"synth {COMMANDS.get(name, name)}"

    def call(self, call: Call) -> str:
        words = [word for name, value in call.arguments.items() for word in _words(name, value)]
        command = [self.function(call.function)] if call.function else []
        return " ".join([*command, *(call.files or ()), *words])


def flag(name: str) -> str:
    """The flag for a Python keyword."""
    return _FLAGS.get(name, "--" + name.replace("_", "-"))


@dataclass(frozen=True)
class CommandLine:
    """The arguments after `synth`. `parameters` gives those that a command takes, as typer describes them."""

    arguments: Sequence[str]
    parameters: Callable[[str], Sequence[Any]]

    def findings_data(self, findings: Sequence[Finding]) -> dict[str, Any]:
        """The keys `findings` and `next` of every command's JSON."""
        listed = [{"code": each.code, "text": each, "values": _data(each.values)} for each in findings]
        return {"findings": listed, "next": self._advised(findings)}

    def next_line(self, findings: Sequence[Finding]) -> str:
        """The best advised command, for this system's shell and the same output folder; or else nothing."""
        for name, *words in self._advised(findings)[:1]:
            out = [word for option, typed in self._parts() if option == "--out" for word in typed]
            line = ["synth", name, *out, *words] if "--" in words else ["synth", name, *words, *out]
            return f"Next: {subprocess.list2cmdline(line) if os.name == 'nt' else shlex.join(line)}"
        return ""

    @property
    def out(self) -> str | None:
        """The output folder, if one was given."""
        typed = [words for option, words in self._parts() if option == "--out"]
        joined = [words[1] if words[1:] else re.sub("^(--out=|-o)", "", words[0]) for words in typed]
        return joined[-1] if joined else None

    def _advised(self, findings: Sequence[Finding]) -> list[list[str]]:
        """The command for each cure, in order, without `-o` and `--json`.

        A cure is passed over if its command lacks one of its flags, or if it changes nothing.
        """
        commands: list[list[str]] = []
        for cure in (cure for finding in findings for cure in finding.cures):
            command = self._with(cure)
            if command and sorted(command) not in map(sorted, [*commands, self._with(Call()) or []]):
                commands.append(command)
        return commands

    def _with(self, cure: Call) -> list[str] | None:
        own = self.arguments[0]
        command = COMMANDS.get(cure.function, cure.function) if cure.function else own
        taken, changed = self._flags(command), set(map(flag, cure.arguments))
        if not changed <= taken.keys():
            return None
        parts = list(self._parts())
        files = [words[0] for name, words in parts if name is None] if cure.files is None else [*cure.files]
        # Another command may give a flag another meaning, so it keeps only the choice of the file's data.
        carried = taken.keys() if command == own else {"--ports", "--sweep"} & taken.keys()
        kept = [word for name, words in parts if name in carried - changed - _OUTPUT_FLAGS for word in words]
        for name, value in cure.arguments.items():
            if value is not False or taken[flag(name)].secondary_opts:
                kept += _words(name, value)
        dashed = any(file.startswith("-") for file in files)
        return [command, *kept, "--", *files] if dashed else [command, *files, *kept]

    def _flags(self, command: str) -> Mapping[str, Any]:
        """A command's options, by each of their spellings."""
        options = self.parameters(command)
        return {name: x for x in options for name in (*x.opts, *x.secondary_opts) if name.startswith("-")}

    def _parts(self) -> Iterator[tuple[str | None, list[str]]]:
        """Each option's long name with its words as typed, and None with each file."""
        flags, words = self._flags(self.arguments[0]), iter(self.arguments[1:])
        for word in words:
            name = word.partition("=")[0] if word.startswith("--") else word[:2]
            if word == "--":
                yield from ((None, [file]) for file in words)
            elif name in flags:
                has_value = name == word and not flags[name].is_flag
                yield max(flags[name].opts, key=len), [word, next(words, "")] if has_value else [word]
            else:
                yield None, [word]


# The command line that is being run.
command_line: ContextVar[CommandLine] = ContextVar("command_line")


def _words(name: str, value: Any) -> list[str]:
    """An argument as the words of a command line; none if it is to be left out."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None:
        return []
    if isinstance(value, bool):
        return [flag(name) if value else flag(f"no_{name}")]
    if name in ("pass_bands", "stop_bands"):
        return [f"{flag(name)}={_hertz(low)}:{_hertz(high)}:{level:g}dB" for low, high, level in value]
    if name == "inductance":
        return [flag(name), format_quantity(value, "H", _DIGITS).replace(" ", "").replace("µ", "u")]
    items = value if isinstance(value, list | tuple) else [value]
    if name in _REPEATED and items is value:
        return [word for item in items for word in _words(name, str(item))]
    text = ",".join(_hertz(item) if name in _FREQUENCIES else _number_or_text(item) for item in items)
    return [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]


def _hertz(value: float) -> str:
    return (
        format_quantity(value, "Hz", _DIGITS).replace(" ", "") if 0 < value < float("inf") else f"{value:g}"
    )


def _number_or_text(value: object) -> str:
    return f"{value:.{_DIGITS}g}" if isinstance(value, float | complex) else str(value)


def _data(value: Any) -> Any:
    """A finding's values, as JSON can hold them. A topology, a path or the like becomes its text."""
    value = plain(value)
    if isinstance(value, dict):
        return {name: _data(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_data, value))
    return value if isinstance(value, str | int | float | None) else str(value)

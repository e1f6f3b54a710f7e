"""The public interface, one promise to a line. Run this file to add new ones to the released list."""

import dataclasses
import inspect
import re
from pathlib import Path

import typer.main

import synth
from synth.cli.main import _application

RELEASED = Path(__file__).parent / "samples" / "interface.txt"
COMMANDS = typer.main.get_command(_application([])).commands


def promises():
    for name in synth.__all__:
        yield name
        thing = getattr(synth, name)
        if inspect.isfunction(thing) or thing in (synth.Sweep, synth.CouplingMatrix, synth.RationalModel):
            for place, argument in enumerate(inspect.signature(thing).parameters.values(), 1):
                position = f" at {place}" * (argument.kind is argument.POSITIONAL_OR_KEYWORD)
                yield f"{name}({argument.name}{position})"
        if dataclasses.is_dataclass(thing) or thing is synth.Watch:
            members = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
            yield from (f"{name}.{member}" for member in members if not member.startswith("_"))
    for name, command in COMMANDS.items():
        flags = [
            flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)
        ]
        yield from (f"synth {name} {flag}" for flag in flags if re.match("-", flag))


if __name__ == "__main__":
    RELEASED.write_text("\n".join(sorted({*promises(), *RELEASED.read_text().splitlines()})) + "\n")

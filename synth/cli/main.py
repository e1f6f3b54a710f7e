"""The `synth` program. Nothing heavy is imported until a command runs."""

import io
import json
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Annotated

import typer

from exporters.text import one_line
from synth.cli import commands
from synth.data.errors import SynthError


def main() -> None:
    """Run the command line, and exit with 0 (done), 1 (a check failed) or 2 (bad input)."""
    # The matrices are small, so more threads only add start-up time and contention.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    run(sys.argv[1:])


def run(arguments: Sequence[str]) -> None:
    """Run one command line. It always ends in `SystemExit`."""
    try:
        _application(arguments)(list(arguments), prog_name="synth")
    except (SynthError, MemoryError) as error:
        message = str(error) if isinstance(error, SynthError) else "Out of memory. Try fewer points or poles."
        print(f"synth: {one_line(message)}", file=sys.stderr)
        if "--json" in arguments:
            print(json.dumps({"passed": False, "error": message}))
        sys.exit(2)


def _application(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_program)
    modules = {module.name.rstrip("_"): module.name for module in pkgutil.iter_modules(commands.__path__)}
    for name in [arguments[0]] if arguments and arguments[0] in modules else modules:
        app.command(name)(import_module(f"{commands.__name__}.{modules[name]}").command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from synth.simulate.spice import engines_found

        print(
            f"synth {metadata.version('synth')}\nSPICE engines: {'; '.join(engines_found()) or 'none found'}"
        )
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, help="Show the version and the SPICE engines."),
    ] = False,
) -> None:
    """From a filter's S-parameters to a coupling matrix, a verified SPICE circuit and tuning advice.

    \b
    Example:
      synth example -o demo
      synth extract demo/example.s2p -o demo
    """

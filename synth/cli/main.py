"""The `synth` program. Nothing heavy is imported until a command runs."""

import json
import os
import pkgutil
import signal
import sys
from collections.abc import Callable, Sequence
from functools import cache, wraps
from importlib import import_module, metadata
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from exporters.text import one_line
from synth.cli import commands
from synth.cli.advice import CommandLine, Flags, command_line
from synth.cli.encoding import spell_missing
from synth.cli.options import DEFAULT_OUT
from synth.cli.signals import INTERRUPTED, repeat_lost_interrupts
from synth.data.errors import SynthError
from synth.data.findings import Finding, spelled_as
from synth.files.notes import collected, collecting


def main() -> None:
    """Run the command line, and exit with 0 (done), 1 (a check failed), 2 (bad input) or 130 (Ctrl-C)."""
    # The matrices are small, so more threads only add start-up time and contention.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        spell_missing(stream)
    repeat_lost_interrupts(signal.SIGINT)
    run(sys.argv[1:])


def run(arguments: Sequence[str]) -> None:
    """Run one command line. It always ends in `SystemExit`."""
    line = CommandLine(arguments, _parameters)
    command_line.set(line)
    with collecting():
        _run(line, arguments)


def _run(line: CommandLine, arguments: Sequence[str]) -> None:
    try:
        with spelled_as(Flags()):
            _application(arguments)(list(arguments), prog_name="synth")
    except SynthError as error:
        _refuse(line, error.finding)
    except KeyboardInterrupt as stop:
        _interrupt(stop)
    except MemoryError:
        _refuse(line, Finding("out-of-memory", "Out of memory.", "Try fewer points or poles."))
    except SystemExit as stop:
        # Typer has said what is wrong with the arguments, but a program that asked for JSON must hear too.
        if stop.code == 2 and "--json" in arguments and isinstance(stop.__context__, Exception):
            _print_error(line, _usage_finding(stop.__context__))
        raise


def _refuse(line: CommandLine, finding: Finding) -> NoReturn:
    print(f"synth: {one_line(finding)}", file=sys.stderr)
    for note in collected():  # How a file was read may be the cause.
        print(one_line(note), file=sys.stderr)
    _name_earlier_files(line)
    if "--json" in line.arguments:
        _print_error(line, finding)
    elif next_line := line.next_line([finding]):
        print(one_line(next_line), file=sys.stderr)
    sys.exit(2)


def _name_earlier_files(line: CommandLine) -> None:
    """A refused run writes nothing, so say that the files in its folder are not its own."""
    from synth.files.runs import has_run

    if line.arguments[0] in _modules() and has_run(out := Path(line.out or DEFAULT_OUT), line.arguments[0]):
        print(one_line(f"The files in {out} are from an earlier run, and are unchanged."), file=sys.stderr)


def _interruptible(command: Callable[..., None]) -> Callable[..., None]:
    """The command, which says in one line that Ctrl-C has stopped it. Typer would say nothing."""

    @wraps(command)
    def wrapped(**arguments: Any) -> None:
        try:
            command(**arguments)
        except KeyboardInterrupt as stop:
            _interrupt(stop)

    return wrapped


def _interrupt(stop: KeyboardInterrupt) -> NoReturn:
    finding = Finding("interrupted", "Interrupted.", "{state}", state=str(stop))
    print(f"synth: {one_line(finding)}", file=sys.stderr)
    if "--json" in (line := command_line.get()).arguments:
        _print_error(line, finding)
    sys.exit(INTERRUPTED)


def _print_error(line: CommandLine, finding: Finding) -> None:
    print(json.dumps({"passed": False, "error": finding, **line.findings_data([finding, *collected()])}))


def _usage_finding(error: Any) -> Finding:
    return Finding("bad-usage", "{message}", message=error.format_message())


@cache
def _parameters(command: str) -> Sequence[Any]:
    """The arguments and options of a command."""
    group: Any = typer.main.get_command(_application([command]))
    return tuple(group.commands[command].params)


def _application(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_program)
    modules = _modules()
    for name in [arguments[0]] if arguments and arguments[0] in modules else modules:
        app.command(name)(_interruptible(import_module(f"{commands.__name__}.{modules[name]}").command))
    return app


def _modules() -> dict[str, str]:
    """The module of each command."""
    return {module.name.rstrip("_"): module.name for module in pkgutil.iter_modules(commands.__path__)}


def _show_version(asked: bool) -> None:
    if asked:
        from synth.simulate.spice import engines_found

        version = metadata.version("rf-synth")
        print(f"synth {version}\nSPICE engines: {'; '.join(engines_found()) or 'none found'}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, help="Show the version and the SPICE engines."),
    ] = False,
) -> None:
    """From a filter's S-parameters to a coupling matrix, a verified SPICE circuit and tuning advice.

    Each command writes its files into an output folder, most with a report.html. It exits with 0 if every
    check passed, with 1 if one failed, and with 2 if the input was refused.

    \b
    Example:
      synth example -o demo
      synth extract demo/example.s2p -o demo
    """

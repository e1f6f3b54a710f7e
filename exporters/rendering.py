"""The Jinja environment, and the output formats that the templates define."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from exporters import graphs, text

_PACKAGE = Path(__file__).parent
# A wheel holds the templates inside the package; a checkout holds them beside it.
TEMPLATES = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent / "templates"
# The first line of a template that is an output format.
_HEADER = re.compile(r"\{# format (?P<file>\S+): (?P<purpose>.+?) #\}")


@dataclass(frozen=True)
class Format:
    """An output format: a template `<kind>/<name>.j2` that starts with `{# format FILE: purpose #}`."""

    name: str
    kind: str
    file: str
    purpose: str

    def render(self, **data: Any) -> str:
        """The text of this format."""
        return render(f"{self.kind}/{self.name}.j2", **data)


@cache
def formats() -> dict[str, Format]:
    """Every output format, by "kind/name"."""
    found = {}
    for path in sorted(TEMPLATES.glob("*/*.j2")):
        if header := _HEADER.match(path.read_text(encoding="utf-8")):
            kind = path.parent.name
            found[f"{kind}/{path.stem}"] = Format(path.stem, kind, header["file"], header["purpose"])
    return found


def render_files(kind: str, names: Iterable[str], /, **data: Any) -> dict[str, str]:
    """Several formats of one kind, by the names of their files."""
    chosen = (formats()[f"{kind}/{name}"] for name in names)
    return {each.file: each.render(**data) for each in chosen}


def render(template: str, /, **data: Any) -> str:
    """Fill a template. Those named *.html.j2 or *.svg.j2 escape all that they are given."""
    return _environment().get_template(template).render(**data)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=jinja2.select_autoescape(["html.j2", "svg.j2"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    filters = (text.number, text.one_line, text.comment, text.csv_row, text.json_text)
    readers = (graphs.elements, graphs.pins, graphs.delays, graphs.arcs)
    environment.tests["undetermined"] = graphs.undetermined
    environment.filters |= {f.__name__: f for f in (*filters, *readers)}
    return environment

"""Write docs/api.md from the docstrings of the public names, which griffe reads without importing them.

An argument or a public attribute that is not documented is an error. With --check, nothing is written, and a
page that differs from the docstrings is an error too.
"""

import argparse
import logging
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

import griffe

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "api.md"
WIDTH = 100  # Of the lines of a signature.
HEAD = """\
# API reference

Every public function and class of `synth`. [Python](python.md) shows how they are used together. The examples
take the name that they describe, and `np` for NumPy, as imported. A method's `frequency` is an array of
frequencies in hertz.

This page is generated from the docstrings by `python tools/api.py`, so make changes there.
"""


class Reference(logging.Handler):
    """The page for a package, and the `faults` of its docstrings, which include griffe's warnings."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.faults: list[str] = []
        logging.getLogger("griffe").addHandler(self)
        package = griffe.load("synth", search_paths=[ROOT], allow_inspection=False)
        names = re.findall(r"(?m) as (\w+)$", (ROOT / "synth" / "__init__.pyi").read_text(encoding="utf-8"))
        ordered = sorted(names, key=lambda name: (package[name].is_class, name.lower()))
        self.public = {name: package[name].final_target for name in ordered}
        # A class and a function may differ only in case, which the anchor of a heading does not keep.
        self.titles = {name: f"class {name}" if x.is_class else name for name, x in self.public.items()}

    def emit(self, record: logging.LogRecord) -> None:
        self.faults.append(record.getMessage())

    def page(self) -> str:
        """The whole page, in Markdown."""
        blocks = [HEAD.strip()]
        for kind, is_class in (("Function", False), ("Class", True)):
            rows = [[self.linked(n), summary(x)] for n, x in self.public.items() if x.is_class == is_class]
            blocks.append(table([kind, "Purpose"], rows))
        for name, thing in self.public.items():
            blocks += [f"## {self.titles[name]}", *self.described(thing, f"synth.{name}")]
        return "\n\n".join(blocks) + "\n"

    def described(self, thing: griffe.Object, name: str) -> Iterator[str]:
        """A function, a method or a class: its signature, its docstring and its members."""
        if not thing.docstring:
            self.faults.append(f"{name} has no docstring")
            return
        sections = thing.docstring.parse("numpy", warn_missing_types=False, warn_unknown_params=False)
        kinds = [section.kind.value for section in sections]
        listed = {kind: names_in(sections, kind) for kind in ("parameters", "attributes")}
        if thing.is_function and thing.parent.is_class and "parameters" not in kinds:
            # A method may describe its arguments in its sentences. The page's head describes `frequency`.
            said = {"frequency", *re.findall(r"\w+", thing.docstring.value)}
            listed["parameters"] = said & {x.name for x in arguments(thing)}
        if thing.is_function or "parameters" in kinds:
            yield f"```py\n{signature(thing, name)}\n```"
            taken = {x.name for x in arguments(thing)}
            self.faults += [f"{name}: {x} is not documented" for x in sorted(taken - listed["parameters"])]
            self.faults += [f"{name}: {x} is no argument" for x in sorted(listed["parameters"] - taken)]
        for section in sections:
            yield from self.section(section, thing.docstring.value)
        if isinstance(thing, griffe.Class):
            yield from self.members(thing, name, listed["parameters"] | listed["attributes"])

    def section(self, section: griffe.DocstringSection, docstring: str) -> Iterator[str]:
        """One part of a docstring."""
        kind, content = section.kind.value, section.value
        if kind == "text":
            yield prose(content)
        elif kind == "admonition":
            yield f"**{section.title}.** {prose(content.description)}"
        elif kind == "examples":
            for part, text in content:
                yield f"```pycon\n{text}\n```" if part.value == "examples" else prose(text)
        elif kind in ("parameters", "attributes"):
            rows: list[list[str]] = []
            for item in content:
                names = re.sub(r"[*\w]+", r"`\g<0>`", item.name)
                row = [names, self.linked(written_type(item.name, kind, docstring)), prose(item.description)]
                if rows and rows[-1][1:] == row[1:]:  # Griffe parts names that share a description.
                    rows[-1][0] += f", {row[0]}"
                else:
                    rows.append(row)
            yield table([kind.capitalize()[:-1], "Type", "Meaning"], rows)
        else:
            for item in content:
                what = self.linked(item.annotation or getattr(item, "name", ""))
                yield f"**{kind.capitalize()}** {what}: {prose(item.description)}"

    def members(self, thing: griffe.Class, name: str, listed: set[str]) -> Iterator[str]:
        """The public attributes that a class's docstring does not list, then its methods."""
        bases = [base.name for base in thing.mro() if base.name in self.public]
        own = {
            key: member.final_target if member.is_alias else member
            for key, member in sorted(thing.all_members.items())
            if not key.startswith("_")
        }
        own = {key: x for key, x in own.items() if x.parent.name not in bases and key not in listed}
        if bases:
            yield f"It also has all that {self.linked(bases[0])} has."
        attributes = {key: x for key, x in own.items() if x.is_attribute}
        self.faults += [f"{name}.{key} is not documented" for key, x in attributes.items() if not x.docstring]
        rows = [[f"`{key}`", prose(x.docstring.value)] for key, x in attributes.items() if x.docstring]
        methods = {key: x for key, x in own.items() if x.is_function}
        short = [
            k
            for k, x in methods.items()
            if x.docstring and not arguments(x) and "\n" not in x.docstring.value
        ]
        rows += [[f"`{key}()`", summary(methods[key])] for key in short]
        if rows:
            yield table(["Property or method", "Meaning"], rows)
        for key, method in methods.items():
            if key not in short:
                yield f"### {thing.name}.{key}"
                yield from self.described(method, f"{thing.name}.{key}")

    def linked(self, annotation: object) -> str:
        """A type as it is written, with a link for each public class in it; or a link to a public name."""
        text = escaped(str(annotation or ""))
        names = [text] if text in self.public else [n for n, x in self.public.items() if x.is_class]
        anchors = {name: self.titles[name].lower().replace(" ", "-") for name in names}
        return re.sub(r"\w+", lambda x: f"[{x[0]}](#{anchors[x[0]]})" if x[0] in anchors else x[0], text)


def arguments(thing: griffe.Object) -> list[griffe.Parameter]:
    """What a function or a class is called with."""
    return [x for x in getattr(thing, "parameters", ()) if x.name not in ("self", "cls")]


def names_in(sections: list[griffe.DocstringSection], kind: str) -> set[str]:
    """The names that one kind of section describes."""
    items = (item for section in sections if section.kind.value == kind for item in section.value)
    return {name.strip(" *") for item in items for name in item.name.split(",")}


def written_type(name: str, kind: str, docstring: str) -> str:
    """A type as the docstring words it. Griffe would parse it as Python, and drop the quotes of choices."""
    part = docstring.partition(f"{kind.capitalize()}\n---")[2]
    match = re.search(rf"(?m)^(?:\w+, )*{re.escape(name)}(?:, \w+)*(?: : (.*))?$", part)
    return re.sub(r"(^|, )optional$", "", match[1] or "") if match else ""


def signature(thing: griffe.Object, name: str) -> str:
    """A call with its defaults. The types are in the table below it."""
    parts: list[str] = []
    for x in arguments(thing):
        if x.kind is griffe.ParameterKind.keyword_only and not any(p.startswith("*") for p in parts):
            parts.append("*")
        stars = {griffe.ParameterKind.var_positional: "*", griffe.ParameterKind.var_keyword: "**"}.get(x.kind)
        parts.append(f"{stars}{x.name}" if stars else x.name + default(x))
    return textwrap.fill(f"{name}({', '.join(parts)})", WIDTH, subsequent_indent="    ")


def default(argument: griffe.Parameter) -> str:
    """An argument's default, with the value in place of the name of a constant."""
    value = argument.default
    if isinstance(value, griffe.ExprName) and value.name.isupper():
        value = argument.function.modules_collection[value.canonical_path].value
    if isinstance(value, griffe.ExprCall):  # A dataclass's default factory.
        value = "..."
    return "" if value is None else f"={value}"


def summary(thing: griffe.Object) -> str:
    """The first paragraph of a docstring."""
    return prose(thing.docstring.value.partition("\n\n")[0]) if thing.docstring else ""


def prose(text: str) -> str:
    """A docstring's text as Markdown, in which indented lines and examples are code."""
    blocks = []
    for block in re.split(r"\n\s*\n", text.strip("\n")):
        if block.startswith(("    ", ">>>")):
            blocks.append(f"```text\n{textwrap.dedent(block)}\n```")
        else:
            blocks.append(escaped(re.sub(r"::$", ":", re.sub(r"(?m)^\.\. \[(\w+)\]", r"\1.", block))))
    return "\n\n".join(blocks)


def escaped(text: str) -> str:
    """Text whose stars and angle brackets are not taken for markup. Code is left as it is."""
    return re.sub(r"(`[^`]*`)|([*<])", lambda x: x[1] or f"\\{x[2]}", text)


def table(columns: list[str], rows: list[list[str]]) -> str:
    """A table, with each cell on one line."""
    cells = (
        [" ".join(re.sub("```(text)?", "`", x).split()).replace("|", "\\|") for x in row] for row in rows
    )
    return "\n".join(f"| {' | '.join(row)} |" for row in [columns, ["---"] * len(columns), *cells])


def main() -> None:
    """Write or check the page, and exit with 1 on any fault."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only compare the page with the docstrings")
    check, reference = parser.parse_args().check, Reference()
    page = reference.page()
    if not check:
        PAGE.write_text(page, encoding="utf-8", newline="\n")
    elif page != PAGE.read_text(encoding="utf-8"):
        reference.faults.append("docs/api.md is out of date. Run: python tools/api.py")
    sys.exit("\n".join(reference.faults) or 0)


if __name__ == "__main__":
    main()

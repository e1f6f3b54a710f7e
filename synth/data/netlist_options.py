"""What a user chooses about any netlist that is written: its name, its pins and its simulators."""

import re
from dataclasses import dataclass, fields, replace
from typing import Any

from synth.data.errors import refusal
from synth.data.findings import Call

DEFAULT_NAME = "filter"
# Every SPICE reads a name of these characters alike. ngspice takes "gnd" for node 0 wherever it stands.
_NAME = re.compile(r"(?!gnd$)[a-z][a-z0-9_]*", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class NetlistOptions:
    """The subcircuit's `name`, whether a last pin takes the place of node 0, and further `format`s to write.

    >>> NetlistOptions.split({"name": "rx", "format": "LTspice", "bits": 8})
    (NetlistOptions(name='rx', reference_pin=False, format=('ltspice',)), {'bits': 8})
    """

    name: str = DEFAULT_NAME
    reference_pin: bool = False
    format: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and _NAME.fullmatch(self.name)):
            word = spice_word(str(self.name))
            raise refusal(
                "bad-subcircuit-name",
                "{name!q} is not a name that every SPICE takes for a subcircuit",
                "Start with a letter, and go on with letters, digits and underscores, as in {cure}.",
                Call(name=word if _NAME.fullmatch(word) else f"{DEFAULT_NAME}_{word}".rstrip("_")),
                name=str(self.name),
            )
        listed = [self.format] if isinstance(self.format, str) else self.format or ()
        object.__setattr__(self, "format", tuple(str(each).lower() for each in listed))

    @classmethod
    def split(cls, options: dict[str, Any]) -> tuple["NetlistOptions", dict[str, Any]]:
        """The netlist's own options among some keywords, and the other keywords."""
        own = {each.name for each in fields(cls)}
        rest = {key: value for key, value in options.items() if key not in own}
        return cls(**{key: options[key] for key in own & options.keys()}), rest

    def of_part(self, part: str) -> "NetlistOptions":
        """The options for one of several netlists of a run. A chosen name gains the word `part`.

        >>> NetlistOptions("diplexer").of_part("port2").name
        'diplexer_port2'
        """
        if not part or self.name == DEFAULT_NAME:
            return self
        return replace(self, name=f"{self.name}_{part}")


USUAL_NETLIST = NetlistOptions()


def spice_word(text: str) -> str:
    """Text with an underscore for each run of characters that a name cannot hold."""
    return re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")

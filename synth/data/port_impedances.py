"""The port impedances that field solvers write as comments after each point of a Touchstone file."""

import re
from dataclasses import replace

import numpy as np

from synth.data.errors import InputError
from synth.data.recording import Recording

# The numbers may follow the words without a space, and may run on over further comment lines.
_NUMBERS = r"[-+.]{0,2}\d[-+.,\deE \t]*+$"
_BLOCK = re.compile(
    rf"![ \t]*+port[ \t]++impedances?[ \t:=!]*+({_NUMBERS}(?:\n[ \t]*+![ \t]*+{_NUMBERS})*+)",
    re.IGNORECASE | re.MULTILINE,
)
_DEFINITION = re.compile(r"S-parameter uses the (power|pseudo|traveling) definition", re.IGNORECASE)
_NOT_RENORMALISED = re.compile(r"![ \t]*+data is not renormali[sz]ed", re.IGNORECASE)
_CURE = "Export the file again, renormalised to 50 Ω."


def with_port_impedances(data: Recording, text: str, header: str) -> Recording:
    """The recording with the impedances from the comments, which overrule the option line.

    HFSS refers its data to travelling waves, and gives one impedance for each port or a whole matrix.
    """
    blocks = _BLOCK.findall(text)
    points, ports = data.values.shape[:2]
    if not blocks:
        if data.parameter != "s" or (data.z0.all() and not _NOT_RENORMALISED.search(header)):
            return data
        return replace(data, z0=np.where(data.z0 == 0, 50, data.z0)).noting(
            "The data is referred to each port's own mode, whose impedance the file does not give: "
            "the reference impedance is nominal."
        )
    if len(blocks) not in (1, points):
        cause = f"the file has {points} points, but port impedances for {len(blocks)}"
        raise InputError(cause, _CURE)
    try:
        rows = {block: _numbers(block) for block in set(blocks)}
        z0 = np.array([rows[block] for block in blocks]).view(complex)
    except ValueError:
        z0 = np.empty((1, 0))
    if z0.shape[1] not in (ports, ports**2) or not np.isfinite(z0).all():
        raise InputError(f"the port impedance comments do not each hold {ports} complex numbers", _CURE)
    if z0.shape[1] != ports:
        matrices = z0.reshape(-1, ports, ports)
        z0 = np.diagonal(matrices, axis1=1, axis2=2)
        if np.count_nonzero(matrices) > np.count_nonzero(z0):
            data = data.noting("Left out the mutual terms of the port impedance matrix.")
    stated = _DEFINITION.search(header)
    return replace(data, z0=z0, waves=stated[1].lower() if stated else "traveling")


def _numbers(block: str) -> list[float]:
    comma = " " if "." in block or ", " in block else "."
    return [float(word) for word in block.replace("!", " ").replace(",", comma).split()]

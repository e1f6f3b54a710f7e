"""Circuits as plain data, and their schematics as SVG."""

from exporters.schematic.ladders import schematic_svg
from exporters.schematic.networks import network_svg
from exporters.schematic.stages import Arm, Bank, Coils, IdealTransformer, Stage, Symbol, Tee
from exporters.schematic.windings import Load, windings_svg

__all__ = [
    "Arm",
    "Bank",
    "Coils",
    "IdealTransformer",
    "Load",
    "Stage",
    "Symbol",
    "Tee",
    "network_svg",
    "schematic_svg",
    "windings_svg",
]

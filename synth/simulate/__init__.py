"""The nodal solver, the SPICE engines, and verification."""

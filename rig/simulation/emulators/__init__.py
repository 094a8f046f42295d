"""Emulated instruments on loopback, wired to simulated cells, which the real drivers talk to."""

from rig.simulation.emulators.emulated_rig import EmulatedRig

__all__ = ["EmulatedRig"]

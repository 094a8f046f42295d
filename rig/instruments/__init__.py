"""Instrument roles and their NI and SCPI drivers.

Import from the modules: rigfile (no drivers), claims, station, doctor, calibration, discovery and manual.
"""

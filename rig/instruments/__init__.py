"""Instrument roles and their NI and SCPI drivers."""

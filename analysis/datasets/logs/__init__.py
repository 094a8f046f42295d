"""Cycler logs: from any table of time, voltage and current to a cell's operations."""

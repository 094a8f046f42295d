"""Plots: what they hold, how they are drawn, and how they are saved."""

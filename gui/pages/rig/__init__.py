"""Rig set-up: instruments, channels, and the checks that prove the wiring."""

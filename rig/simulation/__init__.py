"""The cell model, the in-process bench and the emulators."""

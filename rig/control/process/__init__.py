"""The controller and guard processes, and the thread that each cell runs in."""

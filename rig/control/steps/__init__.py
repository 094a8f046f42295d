"""Running a protocol: which step is next, and a runner for each kind of step."""

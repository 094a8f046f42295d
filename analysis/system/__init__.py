"""Files, paths, processes and progress. It loads nothing heavy, so the controller may use it."""

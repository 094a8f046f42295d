"""The step engine, safety, the controller and the guard."""

"""Seeded trials: the real controller on an imperfect bench, judged by the cell's true state.

python -m tests.rig.trials SEED        replays one, and prints its bench and its log
python -m tests.rig.trials FROM TO     runs a range
"""

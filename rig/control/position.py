"""`Position`, where programs that drive a `Channel` by hand have always found it."""

from rig.journal.position import Position as Position

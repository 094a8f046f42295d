"""What to do to a cell: steps, limits and presets."""

from protocols.errors import ProtocolError
from protocols.loading import load_protocol, parse_protocol, preset_names
from protocols.model import Limits, Protocol, Ratings, Step

__all__ = [
    "Limits",
    "Protocol",
    "ProtocolError",
    "Ratings",
    "Step",
    "load_protocol",
    "parse_protocol",
    "preset_names",
]

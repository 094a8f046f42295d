"""A second copy of a stored text, by which a change to either is noticed and the true one is still known."""

import zlib


def seal(text: str) -> bytes:
    """Compressed, so that it carries a checksum and no edit of the plain text reaches it."""
    return zlib.compress(text.encode())


def unseal(sealed: object) -> bytes | None:
    """The text in UTF-8. None if there is no seal, or it is damaged."""
    try:
        return zlib.decompress(sealed) if isinstance(sealed, bytes) else None
    except zlib.error:
        return None

"""Takes out the comments that an edit has made untrue."""

import re
from collections import defaultdict

_LINE = re.compile(r"""((?:"(?:\\.|[^"\\])*"|'[^']*'|[^#"'])*?)\s*(#.*)?""")
_NUMBER = r"(?<![\w.])\d+(?:\.\d+)?"
_QUANTITY = re.compile(
    rf"{_NUMBER} ?(?:%|°C|C|[mk]?(?:Ah|A|V|W|Ω|[Oo]hms?)|s|h|(?:sec|min|hour|day|cycle)\w*)(?!\w)"
)


def without_stale_comments(before: str, after: str) -> str:
    """`after`, less each comment that quotes a figure about a value which differs from that in `before`."""
    was, lines, now = _split(before), after.split("\n"), _split(after)
    capacities_changed = _capacities(was) != _capacities(now)
    subjects = defaultdict(list)
    for index, (_, comment) in enumerate(was):
        if comment:
            subjects[comment].append(_subject(was, index))
    kept = []
    for index, (code, comment) in enumerate(now):
        old, new = subjects[comment], _subject(now, index)
        if old and new not in old:
            # A comment on a line of its own may be about more than the next line, so it must quote that line.
            stale = bool(
                set(_numbers(comment)) & (set(old[0]) - set(new)) or (code and _QUANTITY.search(comment))
            )
        else:  # such as "20 % fade", when the other capacity changes
            stale = bool(old) and capacities_changed and "_ah" in code and "%" in comment
        if not stale or code:
            kept.append(code if stale else lines[index])
    return "\n".join(kept)


def _split(text: str) -> list[tuple[str, str]]:
    """Each line's code and comment."""
    found = ((_LINE.fullmatch(line) if "#" in line else None, line) for line in text.split("\n"))
    return [(parts[1], parts[2] or "") if parts else (line, "") for parts, line in found]


def _subject(lines: list[tuple[str, str]], index: int) -> list[float]:
    """The numbers on a comment's line, or on the next if it stands alone."""
    return _numbers(next((code for code, _ in lines[index : index + 2] if code), ""))


def _capacities(lines: list[tuple[str, str]]) -> list[list[float]]:
    return [_numbers(code) for code, _ in lines if "_ah" in code]


def _numbers(text: str) -> list[float]:
    return [float(number) for number in re.findall(_NUMBER, text)]

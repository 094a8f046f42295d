import re
from pathlib import Path

import pytest

from tests.test_public_interface import commands

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@every_page
def test_commands_and_their_options_exist(page):
    options = {name: {o for p in command.params for o in p.opts} | {"--help"} for name, command in commands()}
    for line in re.findall(r"(?:^|`)(cellrig [a-z][^`#\n]*)", page.read_text(encoding="utf-8"), re.MULTILINE):
        words = line.split()
        name = " ".join(words[:3]) if " ".join(words[:3]) in options else " ".join(words[:2])
        assert set(re.findall(r"--[a-z-]+", line)) <= options[name], line

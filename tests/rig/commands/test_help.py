import re
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from rig.commands import app
from rig.commands.help import COMMAND_GROUPS
from tests.test_public_interface import commands


def test_version():
    assert CliRunner().invoke(app, ["--version"]).output == f"cellrig {version('cellrig')}\n"


def test_every_command_stands_under_its_purpose():
    known = {name.split()[-1] for name, _ in commands()}
    text = CliRunner().invoke(app, ["--help"]).output
    listed = re.findall(r"^\W (\w+)  ", text, re.MULTILINE)
    assert listed == [name for names in COMMAND_GROUPS.values() for name in names if name in known]
    assert all(title in text for title in COMMAND_GROUPS)


@pytest.mark.slow
def test_no_help_shows_a_python_type():
    for name, _ in commands():
        result = CliRunner().invoke(app, [*name.split()[1:], "--help"])
        assert result.exit_code == 0
        assert not re.search(r"<(bool|str|int|float|path|list)", result.output, re.IGNORECASE), name

import json
import subprocess
from urllib.request import ProxyHandler, build_opener

import pytest
from typer.testing import CliRunner

from rig import RigError
from rig.commands import app
from scripts.driving import CELLRIG
from tests.rig.alert_service import SECRET, alert_service
from tests.rig.studies import study

pytestmark = pytest.mark.slow

__all__ = ["study"]


def alerts(*arguments, typed=None):
    return CliRunner().invoke(app, ["alerts", *arguments], typed, catch_exceptions=False).output


def test_alerts_are_added_tested_listed_and_removed():
    with alert_service() as service:
        said = alerts("add", "--name", "phone", typed=f"{service.url}\n") + alerts("test") + alerts("list")
        assert "phone  JSON" in said and SECRET not in said and len(service.messages) == 1
        service.status = 404
        with pytest.raises(RigError, match=r"phone: .* 404"):
            alerts("test")
    alerts("remove", "phone")
    assert "no alert address" in alerts("list")


def test_serve_prints_its_link_and_answers_on_loopback(study):
    with subprocess.Popen(
        [CELLRIG, "serve", study, "--port", "0"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            link = server.stdout.readline().split()[1]
            assert link.startswith("http://127.0.0.1:")
            with build_opener(ProxyHandler({})).open(f"{link}status.json", timeout=60) as answer:
                assert len(json.load(answer)["campaigns"][0]["cells"]) == 8
        finally:
            server.kill()

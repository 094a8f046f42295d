import logging
import sys
import time
from math import inf

import pytest

from rig import RigError, start_campaign
from rig.campaign import alerts, analyst
from rig.campaign.alert_addresses import add_address, addresses_file, remove_address, saved_addresses
from rig.campaign.alerts import Alerter, send_test
from rig.campaign.start import add_cell
from rig.journal.folder import Folder
from rig.journal.position import Event
from rig.journal.store import Journal
from scripts.driving import eventually
from tests.rig.alert_service import SECRET, alert_service


@pytest.fixture
def service():
    with alert_service() as server:
        yield server


@pytest.fixture
def campaign(tmp_path):
    """A way to log an event, and a way to make the campaign's alerter."""
    folder = Folder(tmp_path / "Lot 7")
    for name in ("a", "b"):
        add_cell("nasa-b0005", "sim", folder.path, cell=name)
    with Journal(folder.journal_file) as journal:

        def log(code, level="warning", cell=1, ago_s=0):
            journal.add_event(Event(time.time() - ago_s, 0, level, code, f"it was {code}"), cell)

        yield log, lambda: Alerter(folder, journal)


@pytest.mark.parametrize("code", ["recovering", "stalled", "finished", "controller_lost"])
def test_a_running_campaign_alerts_an_address_that_is_added_meanwhile_once(campaign, service, code):
    log, make = campaign
    alerter = make()
    log("over_voltage", "trip", ago_s=60)
    add_address(service.url)
    log("cycle", "info")
    log(code)
    alerter.send_due()
    alerter.send_due()
    make().send_due()
    assert [(m["title"], m["message"]) for m in service.messages] == [
        ("Cellrig: Lot 7 (simulated), a", f"a: it was {code}")
    ]


def test_events_that_come_together_make_one_message_that_leads_with_the_trip(campaign, service):
    log, make = campaign
    add_address(service.url)
    for _ in range(30):
        log("recovering")
    log("over_temperature", "trip", cell=2)
    make().send_due()
    (message,) = service.messages
    assert message["title"].endswith("2 cells") and message["message"].startswith(
        "b: it was over_temperature"
    )
    assert "And 11 more" in message["message"]


def test_a_failing_address_is_tried_again_holds_up_no_other_and_stays_secret(
    campaign, service, monkeypatch, caplog, tmp_path
):
    log, make = campaign
    caplog.set_level(logging.DEBUG)
    with alert_service() as broken:
        broken.status = 503
        add_address(broken.url)
        add_address(service.url)
        alerter = make()
        log("over_voltage", "trip")
        alerter.send_due()
        monkeypatch.setattr(alerts, "RETRY_S", 0)
        log("stalled")
        alerter.send_due()
        broken.status = 200
        alerter.send_due()
    assert [m["message"] for m in service.messages] == ["a: it was over_voltage", "a: it was stalled"]
    assert [m["message"] for m in broken.messages] == ["a: it was over_voltage\na: it was stalled"]
    assert "503" in caplog.text and SECRET not in caplog.text
    assert not any(SECRET.encode() in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())


def test_an_undelivered_alert_outlives_the_analyst(campaign, service):
    log, make = campaign
    add_address(service.url)
    log("over_voltage", "trip")
    service.status = 500
    make().send_due()
    service.status = 200
    make().send_due()
    assert len(service.messages) == 1


def test_what_was_sent_is_not_sent_again_when_the_estimates_are_lost(campaign, service, tmp_path):
    log, make = campaign
    add_address(service.url)
    log("over_voltage", "trip")
    make().send_due()
    (tmp_path / "Lot 7" / "estimates.sqlite").write_bytes(b"not a database" * 100)
    log("stalled")
    make().send_due()
    assert [m["message"] for m in service.messages] == ["a: it was over_voltage", "a: it was stalled"]


def test_with_no_record_of_what_was_sent_only_recent_events_are(campaign, service, monkeypatch):
    log, make = campaign
    monkeypatch.setattr(Alerter, "_addresses", lambda alerter: {service.url: 0.0})
    log("over_voltage", "trip", ago_s=2 * alerts.RECENT_S)
    log("stalled", ago_s=60)
    make().send_due()
    assert [m["message"] for m in service.messages] == ["a: it was stalled"]


def test_an_alert_does_not_wait_for_estimates_that_hang_and_then_fail(
    campaign, service, tmp_path, monkeypatch
):
    log, _ = campaign
    add_address(service.url)

    def hang_then_fail(folder):
        log("over_voltage", "trip")
        eventually(lambda: service.messages, within_s=20)
        log("finished")
        raise MemoryError

    monkeypatch.setattr(analyst, "analyse", hang_then_fail)
    monkeypatch.setattr(analyst, "give_way_to_the_controller", lambda: None)
    monkeypatch.setattr(sys, "argv", ["analyst", str(tmp_path / "Lot 7")])
    with pytest.raises(MemoryError):
        analyst.main()
    assert [m["message"] for m in service.messages] == ["a: it was over_voltage", "a: it was finished"]


@pytest.mark.slow
def test_a_campaigns_own_processes_send_to_the_list(service, out, protocol_file):
    add_address(service.url)
    start_campaign(protocol_file("Discharge at 1 A for 1 minute", cycles=1), "sim", out, speed=inf).wait()
    assert [message["title"] for message in service.messages] == [f"Cellrig: {out.name} (simulated), cell1"]
    assert not any(SECRET.encode() in file.read_bytes() for file in out.rglob("*") if file.is_file())


def test_a_test_message_says_why_it_failed_without_the_secret(service):
    send_test(service.url)
    assert "This is a test" in service.messages[0]["message"]
    service.status = 401
    with pytest.raises(RigError, match="HTTP status 401") as refusal:
        send_test(service.url)
    assert SECRET not in str(refusal.value)


def test_the_list_is_private_and_refuses_what_it_cannot_use(service):
    assert [add_address(service.url + end).name for end in "12"] == ["JSON", "JSON 2"]
    assert SECRET not in repr(saved_addresses())
    assert sys.platform == "win32" or addresses_file().stat().st_mode & 0o077 == 0
    for url, words in ((f" {service.url}1\n", "already"), (f"nonsense://{SECRET}", "not an address")):
        with pytest.raises(RigError, match=words) as refusal:
            add_address(url)
        assert SECRET not in str(refusal.value)
    remove_address("JSON")
    assert [address.name for address in saved_addresses()] == ["JSON 2"]
    addresses_file().write_text(SECRET)
    with pytest.raises(RigError, match=r"alerts\.json is damaged"):
        saved_addresses()

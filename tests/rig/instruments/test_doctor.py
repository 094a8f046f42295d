import pytest

from rig.errors import RigError
from rig.instruments.claims import claim, holders
from rig.instruments.direct_control import live_readings
from rig.instruments.discovery import check_connection, list_ni_devices
from rig.instruments.doctor import diagnose
from rig.instruments.session import resource_manager
from tests.rig.instruments.helpers import lab


def is_off(it):
    return not (it.cell.source_on or it.cell.load_on or it.cell.relay_closed or holders(it.rig))


def said(findings, level):
    return "\n".join(f"{finding} {finding.fix}" for finding in findings if finding.level == level)


@pytest.mark.parametrize(
    ("options", "level", "words"),
    [
        ({"lead_ohm": 0.1}, "ok", "the supply's leads have about"),
        ({"kind": "charger"}, "ok", "the charger passed +1.500 A"),
        ({"kind": "scpi"}, "warning", "no relay can isolate"),
        ({"soc": 1.0}, "warning", "the cell is full"),
    ],
)
def test_a_sound_rig_passes(options, level, words):
    with lab(connect=False, **options) as it:
        findings = diagnose(it.rig)
        assert said(findings, "problem") == ""
        assert words in said(findings, level)
        assert is_off(it)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"reversed": True}, "Turn the cell round"),
        ({"missing": True}, "there is no cell"),
        ({"sensor_override": {"temperature": 2293.0}}, "thermocouple is open"),
        ({"sensor_offset": {"current": 0.4}}, "with outputs off"),
        ({"sensor_offset": {"voltage": 0.6}}, "outside 2.5 to 4.25 V"),
    ],
)
def test_no_current_flows_into_a_cell_that_reads_wrong(fault, words):
    with lab(connect=False) as it:
        vars(it.cell).update(fault)
        assert words in said(diagnose(it.rig), "problem")
        assert not {":OUTP CH1,ON", ":SOUR:INP:STAT ON"} & set(it.sent())


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"sensor_gain": {"current": -1}}, "invert = true"),
        ({"sensor_gain": {"current": 2}}, "Check shunt_ohm: the readings suggest 0.02"),
        ({"sensor_gain": {"current": 0}}, "Put the current sensor"),
        ({"sensor_gain": {"current": 10}}, "the current was stopped"),
        ({"sensor_override": {"voltage": 3.8}}, "not on the same cell"),
        ({"sensor_offset": {"voltage": 0.2}}, "the load reads"),
        ({"stuck_current_a": 0.0}, "little or none flowed"),
    ],
)
def test_a_pulse_shows_what_to_fix(fault, words):
    with lab(connect=False) as it:
        vars(it.cell).update(fault)
        assert words in said(diagnose(it.rig), "problem")
        assert ":OUTP CH1,ON" not in it.sent()
        assert is_off(it)


def test_every_instrument_out_of_reach_is_named():
    with lab(connect=False) as it:
        it.load.dead = True
        it.emulated.chassis.unplug()
        findings = {finding.subject: finding.level for finding in diagnose(it.rig)}
    assert findings == {"cDAQ1": "problem", "supply1": "ok", "load1": "problem", "cell1": "problem"}


def test_a_channel_in_use_is_left_alone():
    with lab(connect=False) as it, claim(it.rig, "cell1", "a campaign"):
        assert "in use by a campaign" in said(diagnose(it.rig), "problem")
        assert set(it.sent()) == {"*IDN?"}


def test_cancelling_in_a_pulse_leaves_outputs_off():
    with lab(connect=False) as it:

        def progress(fraction, doing):
            if it.cell.load_on:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            diagnose(it.rig, progress=progress)
        assert is_off(it)


def test_live_readings_and_connection_tests_switch_nothing_on():
    with lab(connect=False) as it:
        readings = []
        readings.extend(live_readings(it.rig, "cell1", stop=lambda: bool(readings)))
        assert readings[0].voltage_v == pytest.approx(it.cell.voltage_v, abs=0.001)
        assert "DL3021" in check_connection(it.rig, "load1")
        assert list_ni_devices(it.rig.tables.daq["cDAQ1"].server)["cDAQ1Mod3"] == "NI 9211"
        assert is_off(it)


def test_a_missing_visa_library_is_explained(tmp_path):
    with pytest.raises(RigError, match="install NI-VISA"):
        resource_manager(str(tmp_path / "visa.dll"))

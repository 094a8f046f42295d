"""What manuals and owners say of real instruments, and a driver written in ignorance of it gets wrong."""

import math
import re
import time

import pytest

from rig.commissioning.discovery import identify
from rig.commissioning.doctor import diagnose
from rig.errors import InstrumentError, RigError
from rig.instruments.config.addresses import visa_address
from rig.instruments.config.dialect import built_in_dialects
from rig.instruments.station import switch_off
from rig.instruments.visa import link
from rig.instruments.visa.session import visa_name
from rig.protection import OFF, Backstops, Setpoint
from scripts.driving import eventually
from tests.rig.instruments.helpers import (
    BACKSTOPS,
    CHARGE,
    DISCHARGE,
    LINKS,
    lab,
    mismatch,
    needs_pty,
    reading_where,
)

IMPATIENT = {'"DL3021"': '"DL3021"\ntimeout_s = 0.5'}


@pytest.mark.slow
@pytest.mark.parametrize("model", ["2400", "2450", "2460"])
def test_a_keithley_with_a_stop_under_2_v_still_measures_the_cell(model):
    with lab(supply=model, connect=False) as it:
        it.bench.connect(Backstops(4.3, 1.9, 1.0, 1.0))
        it.bench.apply(DISCHARGE, 100)
        assert it.bench.readback().voltage_v == pytest.approx(it.cell.voltage_v, abs=0.01)
        it.supply.front_panel(":SOUR:VOLT:RANG 2")
        assert "voltage range" in mismatch(it.bench)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "left"),
    [
        ("8600", "FUNC:MODE LIST"),
        ("8600", "INP:SHOR ON"),
        ("8600", "TRAN ON"),
        ("IT8511A+", "INP:SHOR ON"),
        ("EL34143A", "INP:SHOR ON"),
        ("EL34143A", "CURR:MODE LIST"),
        ("SDL1020X", "SHOR ON"),
        ("SDL1020X", "EXT:MODE EXTI"),
    ],
)
def test_a_load_is_not_switched_on_in_its_last_users_mode(model, left):
    with lab(load=model) as it:
        it.load.front_panel(left)
        it.bench.apply(DISCHARGE, 100)
        assert it.cell.current_a == -0.8
        it.load.front_panel(left)
        assert "load1" in mismatch(it.bench)


@pytest.mark.slow
def test_a_siglent_left_in_parallel_gives_only_the_set_current():
    with lab(supply="SPD3303X", connect=False) as it:
        it.supply.front_panel("OUTP:TRACK 2")
        it.bench.connect(BACKSTOPS)
        it.bench.apply(CHARGE, 100)
        assert it.cell.current_a == 0.5


def test_an_hmps_master_switch_raises_no_other_output_and_lowers_none():
    with lab(supply="HMP4040") as it:
        it.supply.front_panel("INST:NSEL 3;OUTP:SEL ON")
        it.bench.apply(CHARGE, 100)
        assert [terminal.on for terminal in it.supply.terminals] == [True, False, False, False]
        it.supply.front_panel("INST:NSEL 4;OUTP ON")
        it.bench.apply(OFF, 0)
        it.bench.apply(CHARGE, 100)
        assert [terminal.on for terminal in it.supply.terminals] == [True, False, False, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "unknown", "edits"),
    [
        ("DL3021", "SENS", {", remote_sense = true": ""}),
        pytest.param("SDL1020X", "EXT:", {'X"': 'X"\ntimeout_s = 0.4'}, marks=pytest.mark.slow),
    ],
)
def test_older_firmware_works_without_the_commands_that_it_lacks(model, unknown, edits):
    with lab(load=model, connect=False, edits=edits) as it:
        it.load.unknown.add(unknown)
        it.bench.connect(BACKSTOPS)
        it.bench.apply(DISCHARGE, 100)
        assert (it.cell.current_a, it.bench.readback().mismatch) == (-0.8, "")
        assert all(unknown in error for error in it.emulated.errors)
        it.emulated.errors.clear()


def test_a_load_that_is_off_adds_no_current_unless_it_has_failed():
    with lab(load="DL3031") as it:
        load = it.bench.load.output
        assert {load.measure_current(1e12) for _ in range(20)} == {0.0}
        it.cell.load.idle_error_a = 0.4
        assert {load.measure_current(1e12) for _ in range(20)} == {0.0, -0.4}


@pytest.mark.parametrize(
    ("reply", "model"),
    [
        ("KORADKA3005PV2.0", "KA3005P"),
        ("TENMA 72-2540 V2.1", "KA3005P"),
        ("RND 320-KA3005P V5.5 SN:1", "KA3005P"),
        ("VELLEMANPS3005DV2.0", "KA3005P"),
        ("RND 320-KEL103 V2.60 SN:01234567", "KEL103"),
        ("KIPRIM,DC310S,22371243,FV:V3.7.0", "SPE3103"),
        ("Agilent Technologies,E3631A,0,2.1-5.0-1.0", "E3631A"),
        ("KORAD KA6003P V2.0", None),
        ("10.000A", None),
    ],
)
def test_an_instrument_is_known_under_each_of_its_brands(reply, model):
    fitting = [name for name, dialect in built_in_dialects().items() if dialect.recognises(reply, name)]
    assert fitting == ([model] if model else [])


def test_resources_are_spelt_as_pyvisa_py_needs_them():
    assert {visa_name(name) for name in ("COM3", "ASRLCOM3", "asrlcom3::instr")} == {"ASRL3::INSTR"}
    assert visa_address("TCPIP::192.0.2.1,1024::INSTR") != visa_address("TCPIP::192.0.2.1,1025::inst0::INSTR")


@needs_pty
@pytest.mark.slow
@pytest.mark.parametrize(("supply", "load"), [("KD3005P", "KEL103"), ("2400", "DL3021")])
def test_each_kind_of_ending_and_speed_works_on_a_serial_line(supply, load):
    with lab(supply=supply, load=load, link="serial") as it:
        it.bench.apply(Setpoint("charge", 0.5, 4.196), 100)
        assert it.bench.readback()[1:] == pytest.approx((0.5, ""), abs=0.003)
        resource = it.rig.units["supply1"].spec.resource
        with pytest.raises(InstrumentError, match="another program has the port open"):
            identify(resource)
        assert it.bench.readback().mismatch == ""


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS[1:])
@pytest.mark.real_time
def test_a_silent_instrument_costs_its_time_out_and_no_more_and_a_late_reply_shifts_nothing(link):
    with lab(link=link, edits=IMPATIENT) as it:
        it.bench.apply(DISCHARGE, 100)
        it.load.dead, began = True, time.monotonic()
        with pytest.raises(InstrumentError, match="no reply in time"):
            it.bench.readback()
        assert time.monotonic() - began < 3.5, "the controller would take it for a hang"
        it.load.dead = False
        it.load.delay_reply(0.8)
        with pytest.raises(InstrumentError):
            it.bench.readback()
        assert it.bench.readback() == pytest.approx((it.cell.voltage_v, -0.8, ""), abs=0.01)


@pytest.mark.slow
def test_vxi11_takes_an_off_command_from_a_second_program():
    with lab(link="vxi11", relay=False) as it:
        it.bench.apply(DISCHARGE, 100)
        assert switch_off(it.rig) == []
        assert not it.cell.load_on


def test_a_pause_is_kept_on_a_clock_that_moves_in_steps(monkeypatch):
    """Windows' monotonic clock moves by 15.6 ms; here it is coarser, so that a mistake shows every time."""

    class Coarse:
        perf_counter, sleep = time.perf_counter, time.sleep
        ticks = iter(range(10**6))

        def monotonic():
            return time.monotonic() + next(Coarse.ticks) / 100

    with lab(load="KEL103", connect=False) as it:
        monkeypatch.setattr(link, "time", Coarse)
        load, began = it.bench.load.output, time.perf_counter()
        for _ in range(5):
            load.measure_voltage(1e12)
        assert time.perf_counter() - began >= 5 * 0.05


@pytest.mark.slow
@pytest.mark.parametrize("daq", ["USB-6001", "cDAQ"])
def test_rectifier_ripple_is_not_read_as_a_current(daq):
    with lab(daq=daq, connect=False) as it:
        it.cell.sensor_ripple["current"] = 0.1
        it.bench.connect(BACKSTOPS)
        assert abs(reading_where(it.bench).current_a) < 0.002


def test_a_slow_device_gets_the_fastest_rate_that_it_takes_and_its_wiring_is_recorded():
    with lab(daq="USB-6008", connect=False) as it:
        it.emulated.chassis.max_samples_per_s = 1000
        identity = it.bench.connect(BACKSTOPS)["daq"]
    assert "230 S/s" in identity
    assert "Dev1/ai0 DIFF" in identity


@pytest.mark.slow
def test_the_minus_pin_of_a_differential_input_is_refused_as_an_input():
    refusal = pytest.raises(RigError, match="Dev1/ai4 is the minus pin of the differential input Dev1/ai0")
    with lab(daq="USB-6001", connect=False, edits={"Dev1/ai2": "Dev1/ai4"}) as it, refusal:
        it.bench.connect(BACKSTOPS)
    single_ended = {"Dev1/ai2": "Dev1/ai4", '"Dev1/ai0"': '{input = "Dev1/ai0", wiring = "rse"}'}
    with lab(daq="USB-6001", connect=False, edits=single_ended) as it:
        assert "Dev1/ai0 RSE" in it.bench.connect(BACKSTOPS)["daq"]


def test_a_9219_gets_one_conversion_time_for_all_its_inputs():
    with lab(2, connect=False, edits={'Mod2/ai1",': 'Mod2/ai1", adc_timing = "best-60hz",'}) as it:
        it.emulated.chassis.products["cDAQ1Mod2"] = "NI 9219"
        it.bench.connect(BACKSTOPS)
        inputs = it.emulated.chassis.tasks["cellrig-cDAQ1-inputs"].inputs
        assert [one.timing for one in inputs if one.product == "NI 9219"] == ["BEST_60_HZ_REJECTION"] * 2


@pytest.mark.slow
def test_a_usb_tc01_is_read_without_a_sample_clock():
    edits = {"\nvoltage =": "\n#", "\ncurrent =": "\n#", "Dev1/ai2": "Dev1/ai0", ", volts_per_c = 0.01": ""}
    with lab(daq="USB-6001", relay=False, connect=False, edits=edits) as it:
        chassis = it.emulated.chassis
        chassis.products["Dev1"], chassis.sensors["Dev1/ai0"] = "USB-TC01", chassis.sensors["Dev1/ai2"]
        it.bench.connect(BACKSTOPS)
        assert reading_where(it.bench, lambda r: r.temperature_c > 0).temperature_c == pytest.approx(
            24, abs=0.2
        )


@pytest.mark.slow
def test_the_velleman_firmware_that_drops_commands_is_refused_and_left_off():
    with lab(kind="scpi", supply="PS3005D", connect=False) as it:
        it.supply.identity, it.supply.busy_s = "VELLEMANPS3005DV1.3\x01", 0.53
        it.supply.front_panel("OUT 1")
        with pytest.raises(RigError, match=r"V1\.3.*half a second") as raised:
            it.bench.connect(BACKSTOPS)
        assert not isinstance(raised.value, InstrumentError), "trying again will not help"
        assert it.bench.switch_off() == [] and not it.cell.source_on
        it.bench.close()
        assert "half a second" in diagnose(it.rig)[0].message


def test_a_dp821_has_remote_sense_on_its_second_output_only():
    with lab(2, kind="scpi", supply="DP821", edits={"output = 2": "output = 2, remote_sense = true"}) as it:
        assert [terminal.remote_sense for terminal in it.supply.terminals] == [False, True]
    for supply in ("DP821", "DP832"):
        first = {"output = 1": "output = 1, remote_sense = true"}
        with pytest.raises(RigError, match="no remote sense"), lab(kind="scpi", supply=supply, edits=first):
            pass


@needs_pty
@pytest.mark.slow
def test_an_e3631a_that_is_silent_on_a_serial_line_names_the_cable_that_it_needs():
    with lab(kind="scpi", supply="E3631A", link="serial", connect=False) as it:
        it.supply.mute = True  # as while its DSR input is low
        assert "null-modem cable" in diagnose(it.rig)[0].message


@pytest.mark.slow
@pytest.mark.parametrize(("daq", "advice"), [("USB-6008", "buffer"), ("USB-6001", "its type")])
def test_the_doctor_knows_an_lm35_that_a_usb_6008_pulls_up(daq, advice):
    with lab(daq=daq, connect=False) as it:
        pulled_up_c = it.cell.sensor_override["temperature"] = 100 * (1.4 - 144e3 * 1e-6)
        # The sensor shows it from the circuit's next step, and the doctor's mean must have none from before.
        eventually(lambda: pulled_up_c in it.cell.sensed_between(math.inf, math.inf)[-1])
        [problem] = (finding for finding in diagnose(it.rig, pulse_a=0) if finding.level == "problem")
        assert re.search(r"reads 12[56]\.\d °C", problem.message) and advice in problem.fix


@pytest.mark.slow
def test_an_owons_over_voltage_protection_is_not_put_to_a_test_that_it_would_refuse():
    with lab(kind="scpi", supply="SPE3103") as it:
        it.bench.apply(CHARGE, 100)
        assert not it.bench.has_unproved_backstop()
        it.bench.close()
        [finding] = (one for one in diagnose(it.rig) if "over-voltage protection" in one.message)
        assert "unproved" in finding.message and "under its voltage set-point" in finding.message


def test_a_list_of_readings_is_no_identity_and_a_short_vendor_is():
    dialect = built_in_dialects()["2400"]
    assert dialect.parse_identity("+3.8E+00,-2.0E-01,+9.91E+37") is None
    assert dialect.parse_identity("EA,PS 9080,1234").serial == "1234"

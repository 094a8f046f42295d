import json

from rig.instruments.backstops import backstops, keep_proof, proof_record, proof_warnings
from rig.instruments.rigfile import example_rigs, parse_rig

TEXT = example_rigs()["two-cells"]
RIG = parse_rig(TEXT)


def prove_all(channel):
    for backstop in backstops(RIG, channel).values():
        keep_proof(backstop, "proved", "it acted")


def test_a_proof_holds_for_its_own_hardware_only():
    prove_all("cell1")
    assert proof_warnings(RIG, "cell1") == []
    assert {entry["outcome"] for entry in proof_record(RIG, "cell1").values()} == {"proved"}
    [warning] = proof_warnings(RIG, "cell2")
    assert all(word in warning for word in ("unproved", "low-voltage", "over-voltage", "line1", "watchdog"))
    [warning] = proof_warnings(parse_rig(TEXT.replace("192.0.2.25", "192.0.2.99")), "cell1")
    assert "low-voltage stop" in warning
    assert "relay" not in warning


def test_several_channels_get_one_warning():
    [warning] = proof_warnings(RIG, "cell1", "cell2")
    assert "unproved: those of cell1, cell2." in warning


def test_an_unproved_backstop_is_said_to_be_tested_in_the_run_and_a_rigols_latch_is_named():
    [warning] = proof_warnings(RIG, "cell1")
    assert "the cell trips if one fails" in warning and "Only `cellrig doctor` can test a watchdog" in warning
    assert "Von Latch" not in warning
    text = TEXT.replace("[channels.cell1]", "[channels.cell1]\nindependent_cutoff = true")
    [warning] = proof_warnings(parse_rig(text.replace("SDL1020X", "DL3021")), "cell1")
    assert "warns if one fails" in warning and "Von Latch" in warning


def test_a_chassis_that_was_found_to_have_no_watchdog_is_named_if_the_load_has_no_stop():
    prove_all("cell1")
    keep_proof(backstops(RIG, "cell1")["watchdog"], "absent", "cDAQ1 has no watchdog")
    assert proof_warnings(RIG, "cell1") == []
    [warning] = proof_warnings(parse_rig(TEXT.replace("SDL1020X", "KEL103")), "cell1")
    assert warning.endswith("(KEL103), the watchdog of cDAQ1. Fit an independent cut-off.")


def test_a_failed_or_missing_backstop_is_named():
    prove_all("cell1")
    keep_proof(backstops(RIG, "cell1")["relay"], "failed", "0.2 A flowed on")
    failed, missing = sorted(proof_warnings(parse_rig(TEXT.replace("DP832", "SPD3303X")), "cell1"))
    assert "the relay on cDAQ1Mod4/port0/line0 failed its test" in failed
    assert "no command: the over-voltage protection of supply (SPD3303X)" in missing


def test_an_old_or_damaged_record_proves_nothing(cellrig_home):
    prove_all("cell1")
    damage = [json.dumps({"outcome": "proved", "date": "2020-01-01"}), "", "[1]", '{"outcome": "proved"}']
    for file, text in zip((cellrig_home / "proofs").iterdir(), damage, strict=True):
        file.write_text(text)
    assert {entry["outcome"] for entry in proof_record(RIG, "cell1").values()} == {"unproved"}


def test_a_slow_supply_shows_in_the_ratings():
    fast, slow = RIG.ratings("cell1"), parse_rig(TEXT.replace("DP832", "SPD3303X")).ratings("cell1")
    assert 0 < fast.set_point_delay_s < fast.switching_delay_s < 0.3
    assert 0.4 < slow.set_point_delay_s < 1 < slow.switching_delay_s

import subprocess
import sys

import pytest

from analysis import DataError
from analysis.datasets import CellRecord, details_of
from analysis.datasets.derived.details import check_details, merged_details, parse_details, read_details_table


def test_usual_keys_are_known_however_they_are_typed_and_all_else_stays_text():
    details = parse_details(["Group=25 °C", "Mass (kg)=0,0452", "serial=00123", "Note==A1+1"])
    assert details == {"group": "25 °C", "mass_g": 45.2, "serial": "00123", "Note": "=A1+1"}


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        (["group"], "KEY=VALUE"),
        (["=A"], "needs a name"),
        (["lot=1", "Lot=2"], "twice"),
        (["mass=45"], "no unit"),
        *((([f"mass_g={value}"], "in grams")) for value in ("0", "-3", "nan", "inf", "heavy")),
        (["note=\x1b[2J"], "cannot be printed"),
        (["note=" + "x" * 501], "500 characters"),
        ([f"k{n}=1" for n in range(51)], "50 details"),
    ],
)
def test_bad_details_are_refused(pairs, cause):
    with pytest.raises(DataError, match=cause):
        parse_details(pairs)


def test_an_empty_value_removes_its_key():
    old = check_details({"shelf": 3, "lot": "7", "mass_g": 45})
    assert merged_details(old, {"mass_g": "", "Shelf": "4"}) == {"lot": "7", "Shelf": "4"}


@pytest.mark.parametrize(
    ("document", "details"),
    [('{"group": "A", "mass_g": "heavy", "x": [1]}', {"group": "A"}), ("[1]", {}), ("{", {})],
)
def test_a_damaged_document_gives_what_is_sound(document, details):
    assert details_of(CellRecord("a", 2, documents={"details": document})) == details


@pytest.mark.parametrize("separator", "\t;")
def test_a_paste_from_a_spreadsheet(separator):
    text = '\ufeffStudy 4||\r\n\r\nGroup|Cell|Mass (g)\r\nA|c1|45,2\r\n"B\n2"|c2|\r\n'.replace("|", separator)
    assert read_details_table(text) == {"c1": {"group": "A", "mass_g": 45.2}, "c2": {"group": "B 2"}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("c1\tA", "row of headers"),
        ("cell\tlot\na\t1\na\t2", "Row 3: a has a row already"),
        ("cell,mass_g\na,45,2", "Row 2: column 3 has a value and no header"),
        ("cell\tmass_g\na\tx", "Row 2: mass_g must be"),
    ],
)
def test_a_bad_paste_names_its_row(text, cause):
    with pytest.raises(DataError, match=cause):
        read_details_table(text)


def test_details_load_nothing_heavy():
    code = "import sys, analysis.datasets.derived.details; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

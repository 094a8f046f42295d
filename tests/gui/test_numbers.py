import pytest

from analysis.system.errors import DataError
from gui.widgets.numbers import any_number, positive_number, whole_number


@pytest.mark.parametrize(("text", "value"), [("1,5", 1.5), (" 2.0 ", 2), ("−3", -3), ("0", 0), (" ", None)])
def test_numbers_are_read_as_typed(text, value):
    assert any_number(text, "Offset") == value


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (any_number, "nan"),
        (any_number, "1e999"),
        (any_number, "2 Ah"),
        (positive_number, "0"),
        (positive_number, "-1"),
        (whole_number, "0"),
        (whole_number, "1,000"),
        (whole_number, "²"),
    ],
)
def test_a_refusal_names_the_field_and_the_text(read, text):
    with pytest.raises(DataError, match=f"Rating must be .*“{text}”"):
        read(text, "Rating")

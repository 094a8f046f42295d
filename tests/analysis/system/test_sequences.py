import pytest

from analysis.system.sequences import OnDemand


def test_it_indexes_as_a_list_does():
    squares = OnDemand(5, lambda index: index**2)
    assert (list(squares), squares[-1], squares[1:9:2]) == ([0, 1, 4, 9, 16], 16, [1, 9])
    with pytest.raises(IndexError):
        squares[5]


def test_an_item_that_cannot_be_made_is_not_taken_for_the_end():
    with pytest.raises(IndexError):
        list(OnDemand(3, ["only", "two"].__getitem__))

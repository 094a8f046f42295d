from itertools import pairwise

import pytest

from rig.simulation.ageing import Ageing


def share(ageing):
    return ageing.health() / (1 + ageing.scatter)


@pytest.mark.parametrize("seed", [0, 1])
def test_capacity_comes_back_only_after_a_rest(seed):
    ageing, shares = Ageing(seed, 1.0), []
    for _ in range(200):
        ageing.cycle(1.0)
        shares.append(share(ageing))
    assert all(after <= before + 1e-12 for before, after in pairwise(shares))
    rested = Ageing(seed, 1.0, cycles=50)
    before = share(rested)
    rested.rest(48 * 3600)
    assert share(rested) > before + 0.02

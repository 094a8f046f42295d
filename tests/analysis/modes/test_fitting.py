import numpy as np
import pandas as pd
import pytest

from analysis import DataError
from analysis.modes import PUBLISHED, degradation_modes
from analysis.modes.library import FOLDER, published
from tests.analysis.modes.curves import AGES, MODES, checkup, curves, half_cell

OWN = half_cell("graphite"), half_cell("nmc622")


def holds_the_truth(found, ages=AGES):
    """The intervals are of 90 %, so one in nine may miss."""
    low, high = (found[[f"{mode}_{end}" for mode in MODES]].to_numpy() for end in ("low", "high"))
    return ((low <= ages) & (ages <= high))[found.checkup > 0].mean() >= 0.85


@pytest.mark.parametrize(
    ("electrodes", "options", "most_error"),
    [
        (("graphite", "nmc622"), {"c_rate": -0.05}, 0.4),
        (("graphite-siox", "nca"), {"c_rate": -0.5}, 1.0),
        (("graphite", "lco"), {"c_rate": 0.2}, 0.6),
    ],
)
def test_the_modes_of_other_electrodes_rates_and_directions(electrodes, options, most_error):
    found = degradation_modes(curves(*electrodes, **options), *map(half_cell, electrodes))
    assert found[MODES].to_numpy() == pytest.approx(np.array(AGES), abs=most_error)
    assert holds_the_truth(found)
    assert (found.lli_pct_high - found.lli_pct_low).max() < 6 * most_error + 0.5


def test_the_intervals_hold_on_few_and_noisy_samples():
    table, held = curves("graphite", "nmc532", ages=AGES[::2], points=40, noise_v=0), []
    for seed in range(10):
        noisy = table.assign(voltage_v=np.random.default_rng(seed).normal(table.voltage_v, 0.003))
        found = degradation_modes(noisy, OWN[0], half_cell("nmc532")).iloc[1]
        assert found.lam_ne_pct_high - found.lam_ne_pct_low < 7
        held += [
            found[f"{m}_low"] < true < found[f"{m}_high"] for m, true in zip(MODES, AGES[2], strict=True)
        ]
    assert np.mean(held) >= 0.85


def test_the_overpotential_is_fitted():
    found = degradation_modes(curves(ages=AGES[::2]), *OWN)
    assert found.overpotential_v.diff()[1] == pytest.approx(0.4 * 0.04 * 14 / 20, abs=0.003)


def test_lfps_positive_gets_a_wide_interval():
    found = degradation_modes(curves("graphite", "lfp", ages=AGES[:3]), "graphite", half_cell("lfp"))[1:]
    assert holds_the_truth(found, AGES[1:3])
    assert found.lli_pct.tolist() == pytest.approx([6, 14], abs=0.5)
    assert (found.lam_pe_pct_high - found.lam_pe_pct_low).min() > 4


def test_a_hold_a_rest_spikes_and_blanks_change_nothing():
    clean = curves(ages=AGES[:2], c_rate=0.2)
    parts = []
    for _, one in clean.groupby("checkup"):
        last, taper = one.iloc[-1], np.linspace(1, 0.05, 200)
        hold = {"charge_ah": last.charge_ah + 0.1 * (1 - taper), "current_a": last.current_a * taper}
        rest = {"charge_ah": last.charge_ah + 0.095, "current_a": 0 * taper, "voltage_v": 4.17}
        parts += [one, pd.DataFrame(dict(last) | hold), pd.DataFrame(dict(last) | rest)]
    rough = pd.concat(parts, ignore_index=True)
    rough.loc[[100, 1000], "voltage_v"], rough.loc[200, "current_a"] = 8.0, np.nan
    found, wanted = (degradation_modes(table, *OWN)[MODES].to_numpy() for table in (rough, clean))
    assert found == pytest.approx(wanted, abs=0.15)


def test_a_result_does_not_change_as_more_check_ups_arrive_and_labels_sort_as_people_do():
    table = curves(ages=AGES[:3])
    named = table.assign(checkup="RPT" + (table.checkup + 9).astype(str))
    found = degradation_modes(named, *OWN)
    assert found.checkup.tolist() == ["RPT9", "RPT10", "RPT11"]
    assert found[MODES][:2].equals(degradation_modes(table[table.checkup < 2], *OWN)[MODES])


def test_published_curves_are_picked_by_the_fit():
    found = degradation_modes(curves("graphite", "lco", ages=AGES[::2]))
    assert (found.negative[1], found.positive[1]) == ("graphite", "lco")
    assert holds_the_truth(found, AGES[::2])


def test_a_graphite_unlike_any_published_gets_no_modes_unless_its_knee_ends_the_curve():
    x = np.linspace(0.001, 0.999, 400)
    volts = (
        0.18 + 0.9 * np.exp(-x / 0.02) - 0.13 * np.tanh((x - 0.22) / 0.13) - 0.02 * np.tanh((x - 0.5) / 0.03)
    )
    sloping = pd.DataFrame({"stoichiometry": x, "voltage_v": volts})
    table = curves(sloping, "nmc532", ages=AGES[::2], spare_ah=0.5)
    with pytest.raises(DataError, match="well enough to tell lost lithium from lost material"):
        degradation_modes(table)
    assert holds_the_truth(degradation_modes(table, sloping, half_cell("nmc532")), AGES[::2])
    assert holds_the_truth(degradation_modes(curves(sloping, "nmc532", ages=AGES[:2])), AGES[:2])


def test_an_overpotential_that_grows_with_depth_does_not_pass_for_lost_lfp():
    table = curves("graphite", "lfp", ages=AGES[::2], c_rate=-0.5)
    depth = table.charge_ah / table.groupby("checkup").charge_ah.transform("max")
    table = table.assign(voltage_v=table.voltage_v - 0.03 * depth)
    found = degradation_modes(table, half_cell("graphite"), half_cell("lfp")).iloc[1]
    assert found.lam_pe_pct_low < AGES[2][2] < found.lam_pe_pct_high


def test_a_positive_with_two_plateaus_is_fitted_under_a_large_overpotential():
    y = np.linspace(0.001, 0.999, 400)
    volts = (
        4 - 0.22 * np.tanh((y - 0.5) / 0.01) - 0.1 * y + 0.3 * np.exp(-y / 0.02) - 0.9 * np.exp(50 * (y - 1))
    )
    stepped = pd.DataFrame({"stoichiometry": y, "voltage_v": volts})
    table = curves("hard-carbon", stepped, ages=AGES[::2])
    found = degradation_modes(
        table.assign(voltage_v=table.voltage_v - 0.2), half_cell("hard-carbon"), stepped
    )
    assert holds_the_truth(found, AGES[::2])


def test_a_cell_that_no_published_curve_fits_gets_no_modes():
    table = curves(ages=AGES[:2])
    share = table.charge_ah / table.groupby("checkup").charge_ah.transform("max")
    sodium = table.assign(voltage_v=np.interp(share, (0, 0.65, 0.9, 1), (4.0, 2.75, 2.45, 1.5)))
    with pytest.raises(DataError, match="fits no published half-cell curves"):
        degradation_modes(sodium)
    with pytest.raises(DataError, match="sodium, has no published"):
        degradation_modes(sodium, chemistry="sodium")
    with pytest.raises(DataError, match="does not fit its half-cell curves"):
        degradation_modes(table, OWN[0], half_cell("lfp"))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda one: one.assign(current_a=-2.0), "too fast"),
        (lambda one: one[:250], "partial"),
        (lambda one: one[150:], "partial"),
        (lambda one: one[:5], "5 samples"),
        (lambda one: one.assign(current_a=0.4), "Charge current is positive"),
        (lambda one: one.assign(charge_ah=-one.charge_ah), "does not rise"),
        (lambda one: one.assign(voltage_v=1000 * one.voltage_v), "no single cell's voltage"),
        (lambda one: one.assign(current_a=-0.2 * (1 + one.index // 10 % 3)), "steady current"),
    ],
)
def test_a_curve_that_will_not_do_says_why(spoil, cause):
    good, bad = checkup(AGES[0]), spoil(checkup(AGES[1]))
    found = degradation_modes(pd.concat([good.assign(checkup=0), bad.assign(checkup=1)]), *OWN)
    assert cause in found.problem[1]
    assert found.loc[1, MODES].isna().all()
    with pytest.raises(DataError, match=f"The reference, check-up 0, .*{cause}"):
        degradation_modes(bad.assign(checkup=0), "graphite", "nmc622")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda c, n, p: (c.drop(columns="current_a"), n, p), "They lack current_a"),
        (lambda c, n, p: (c[:0], n, p), "no rows"),
        (lambda c, n, p: (c.assign(cell=c.checkup), n, p), "2 cells"),
        (lambda c, n, p: (c.assign(voltage_v="high"), n, p), "'high' in row 0"),
        (lambda c, n, p: (c, p, n), "swapped"),
        (lambda c, n, p: (c, n.assign(stoichiometry=100 * n.stoichiometry), p), "percentage by 100"),
        (lambda c, n, p: (c, n, p.assign(stoichiometry=1 - p.stoichiometry)), "must fall"),
        (lambda c, n, p: (c, n[:3], p), "3 points"),
        (lambda c, n, p: (c, n.rename(columns={"voltage_v": "U"}), p), "needs the columns"),
        (lambda c, n, p: (c, "grafite", p), "no published negative electrode"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(DataError, match=cause):
        degradation_modes(*change(curves(ages=AGES[:2]), *OWN))


def test_a_half_cell_file_as_a_german_spreadsheet_saves_it(tmp_path):
    table = OWN[1][::-1].assign(voltage_v=1000 * OWN[1].voltage_v)
    table.columns = ["Stoichiometry", "Potential (mV)"]
    table.to_csv(file := tmp_path / "Kathode.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    found = degradation_modes(samples := curves(ages=AGES[:2]), OWN[0], file)
    assert found.positive[0] == "Kathode.csv"
    assert found[MODES].to_numpy() == pytest.approx(
        degradation_modes(samples, *OWN)[MODES].to_numpy(), abs=0.02
    )
    file.write_text("stoichiometry,voltage_v\n")
    with pytest.raises(DataError, match="no rows"):
        degradation_modes(samples, OWN[0], file)
    file.write_text("a,b\n0.1,4.2\n0.9,3.5\n")
    with pytest.raises(DataError, match=r"Kathode\.csv needs one column named stoichiometry"):
        degradation_modes(samples, OWN[0], file)


def test_every_published_curve_loads_and_is_credited():
    credits = (FOLDER / "CREDITS.md").read_text("utf-8")
    for name in (*PUBLISHED["negative"], *PUBLISHED["positive"]):
        assert np.ptp(published(name, 1).stoichiometry) > 0.5
        assert f"`{name}`" in credits
    assert all(file.name in credits for file in FOLDER.glob("LICENSE*"))

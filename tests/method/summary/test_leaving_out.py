import numpy as np
import pytest
from numpy.testing import assert_allclose

from metahunt.method.measuring.measures import measure_on
from metahunt.method.sites.checks import check_sites
from metahunt.method.summary import leaving_out
from metahunt.method.summary.overall import summarise_sites

RANDOM = np.random.default_rng(0)
ERRORS = RANDOM.uniform(0.2, 1.5, 12)
VALUES = RANDOM.normal(0, np.hypot(ERRORS, 0.8))
NAMES = np.array([f"s{number}" for number in range(12)])


def asked(kept, has_errors=True):
    curves = ERRORS[kept, None, None] if has_errors else None
    sites = check_sites(np.empty((kept.sum(), 0)), VALUES[kept, None], None, None, None, curves)
    return sites, measure_on(sites, "mean"), 0.1, NAMES[kept].tolist()


@pytest.mark.parametrize("has_errors", [True, False])
def test_a_row_is_the_summary_of_the_other_sites_and_the_largest_shift_comes_first(has_errors):
    everyone = asked(NAMES != "", has_errors)
    table = leaving_out.leave_each_out(*everyone)
    for name in NAMES:
        rest = summarise_sites(*asked(name != NAMES, has_errors))
        expected = np.array([rest.estimate, rest.lower, rest.upper, rest.i_squared], float)
        assert_allclose(table.loc[name, "estimate":], expected, atol=1e-7)
    shifts = (table["estimate"] - summarise_sites(*everyone).estimate).abs()
    assert shifts.is_monotonic_decreasing
    assert table["weight"].sum() == pytest.approx(1)


def test_among_very_many_sites_those_that_sway_most_are_still_found(monkeypatch):
    whole = leaving_out.leave_each_out(*asked(NAMES != ""))
    monkeypatch.setattr(leaving_out, "MOST_LEFT_OUT", 6)
    some = leaving_out.leave_each_out(*asked(NAMES != ""))
    assert (len(some), some.index[:3].tolist()) == (6, whole.index[:3].tolist())

"""The studies of a paper's tables, at their quick size."""

import pytest

from benchmarks.paper import simulated, stroke
from tests.benchmarks.test_totals import table_of as table_of

pytestmark = pytest.mark.study


def test_simulated_hazard_ratios_lie_near_coxs(table_of):
    rows = [row for row in table_of(simulated) if row[0].startswith("a ratio of")]
    gaps = [float(cell.split(", ")[1]) for row in rows for cell in row[1:3]]
    assert (len(gaps), max(gaps) < simulated.MOST_FOR_HAZARDS) == (6, True)


def test_three_stroke_hospitals_get_the_pooled_rows_tables(table_of, request):
    tables, *_, model = table_of(stroke, request.getfixturevalue("stroke"))
    bars = [*[simulated.MOST_FOR_HAZARDS] * 2, 0.01, *simulated.MOST_FOR_COEFFICIENTS, 1e-6]
    assert all(float(gap) < bar for gap, bar in zip(tables[2:], bars, strict=True))
    assert float(model[2]) > 0.9

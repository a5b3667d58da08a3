"""The studies of totals, at their quick size."""

import re
import sys

import pytest

from benchmarks.totals import disclosure, scale, simulated, studies

pytestmark = pytest.mark.study


@pytest.fixture
def table_of(monkeypatch, capsys, tmp_path):
    def run(study, *words):
        given = [*map(str, words), "--quick", "--jobs", "1", "--out", str(tmp_path)]
        monkeypatch.setattr(sys, "argv", ["study", *given])
        study.main()
        lines = re.findall(r"^\| (.*) \|$", capsys.readouterr().out, re.MULTILINE)
        return [line.split(" | ") for line in lines[2:]]

    return run


def test_totals_of_the_stroke_trials_hospitals_lie_near_the_pooled_rows(table_of, stroke):
    rows = table_of(studies, stroke)
    assert [row[1] for row in rows] == ["4 of 4", "12 of 12", "4 of 4", "4 of 4"]
    for _, _, overall, largest, _ in rows:
        assert (float(overall) < 0.25, float(largest.split()[0]) < 0.6) == (True, True)


def test_confounding_at_tiny_sites_has_a_notice_and_at_large_ones_none(table_of):
    warned = {row[0]: row[4] for row in table_of(simulated) if row[1] == "overall"}
    assert (warned["the same, sites of 1 to 20"], warned["confounded within sites"]) == (
        "100%",
        "0%",
    )


def test_membership_is_easier_to_tell_in_a_small_study(table_of, manylabs):
    small, large = (float(row[2].split()[0]) for row in table_of(disclosure, manylabs))
    assert 0.5 < large < small < 0.9


def test_the_memory_of_both_parties_is_measured(table_of):
    count, *peaks = table_of(scale)[-1]
    assert (count, [0.05 < float(own) < scale.MOST_GIB for own in peaks]) == ("20", [True, True])

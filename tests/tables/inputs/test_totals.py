"""A last row of totals in an analyst's table. It may be meant, so it is kept and pointed out."""

import warnings

import pytest

from metahunt.errors import MetaHuntWarning
from metahunt.protocol.analysis.covariates import Covariate
from metahunt.tables.inputs.offline import read_sites
from metahunt.tables.inputs.targets import read_target_names, read_targets

BEDS = {"beds": Covariate()}


@pytest.mark.parametrize("heading", ["site", "Target", "Hospital name"])
def test_a_total_among_targets_is_pointed_out(tmp_path, heading):
    (file := tmp_path / "targets.csv").write_text(f"{heading},beds\nash,10\nelm,20\nTOTAL,30\n")
    with pytest.warns(MetaHuntWarning, match="line 4 is labelled as a total"):
        assert read_targets(file, BEDS) == [{"beds": 10}, {"beds": 20}, {"beds": 30}]
    assert bool(read_target_names(file, BEDS)) == (heading != "Hospital name")


def test_a_total_among_sites_is_pointed_out(tmp_path):
    (file := tmp_path / "W.csv").write_text("site,beds\nash,10\nelm,20\nSumme:,30\n")
    with pytest.warns(MetaHuntWarning, match="line 4 is labelled as a total, and counts as a site"):
        assert len(read_sites(file, file, "site", None, [], None).names) == 3


@pytest.mark.parametrize("rows", ["ash,10\nTotal Care,10\n", "Total,10\n"])
def test_other_names_are_not(tmp_path, rows):
    (file := tmp_path / "targets.csv").write_text(f"site,beds\n{rows}")
    with warnings.catch_warnings(action="error"):
        assert read_targets(file, BEDS)[-1] == {"beds": 10}

from numpy.testing import assert_allclose

from metahunt import population_weights
from metahunt.protocol.manifest import Manifest
from tests.federation import analysis


def test_people_go_to_their_nearest_grid_points_and_ties_are_shared(tmp_path):
    manifest = Manifest(**analysis(), published_at="2026-01-01T00:00:00Z")
    (tmp_path / "people.csv").write_text("sex,age\nfemale,22\nmale,90\nmale,50\n,39\n")
    weights = population_weights(manifest, tmp_path / "people.csv")
    assert_allclose(4 * weights, [1, 0.5, 0, 0, 0, 0.5 + 0.5, 0.5, 1])

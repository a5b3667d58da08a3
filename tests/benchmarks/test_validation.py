import pytest

from tests.benchmarks.test_benchmarks import run


@pytest.mark.study
def test_the_auc_is_covered_with_three_to_five_events(tmp_path):
    lines = [line.split("|") for line in run("validation", "--out", tmp_path).splitlines()]
    shares = [float(line[4]) for line in lines if line[2:3] == [" 3 to 5 "]]
    assert (len(shares), sum(shares) / 4 >= 0.93) == (4, True)

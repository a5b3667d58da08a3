import pytest

from metahunt.authoring.analysis_file import read_analysis
from metahunt.errors import InputError

ANALYSIS = """\
name = "recovery"
estimand = "cate"
uncertainty = true

[outcome]
column = "score"
range = [0, 100]

[treatment]
column = "arm"
treated = "new"
control = "usual"

[features.age]
range = [18, 90]
[features.sex]
levels = ["female", "male"]

[covariates.setting]
levels = ["urban", "rural"]
[covariates.beds]
[covariates.mean_age]
mean_of = "age"

[grid]
file = "grid.csv"
"""
GRID = "age,sex,weight\n30,female,1\n60,Male,3\n"


@pytest.fixture
def read(tmp_path):
    def read(text=ANALYSIS, grid=GRID, encoding="utf-8"):
        (tmp_path / "grid.csv").write_text(grid)
        (tmp_path / "analysis.toml").write_text(text, encoding=encoding)
        return read_analysis(tmp_path / "analysis.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_grid_file_is_read_beside_the_analysis(read, encoding):
    grid = read(encoding=encoding).grid
    assert grid.points == {"age": [30, 60], "sex": ["female", "male"]}
    assert grid.weights == [1, 3]


def test_a_feature_named_weight_does_not_weigh_the_grid(read):
    text = ANALYSIS.replace("[features.sex]", "[features.weight]\n[features.sex]")
    grid = read(text).grid
    assert (grid.points["weight"], grid.weights) == ([1, 3], None)
    assert read(text + 'weight_column = "n"', "age,sex,weight,n\n30,male,70,5\n").grid.weights == [
        5
    ]


def test_arms_may_be_written_as_numbers(read):
    treatment = read(ANALYSIS.replace('"new"', "1").replace('"usual"', "0")).treatment
    assert (treatment.treated, treatment.control) == ("1", "0")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"recovery"', "recovery", "not valid TOML.*line 1"),
        ('"recovery"', '"../up"', "name: .* cannot be a name"),
        ('"cate"', '"ate"', "estimand: Input should be 'mean', 'cate' or 'arms'"),
        ('"cate"', '"mean"', r"takes no \[treatment\]"),
        ("[outcome]", "[outcomes]", "outcome: required.* outcomes: unknown field"),
        ("[0, 100]", "[100, 0]", "outcome.range: must be"),
        ("[0, 100]", "[0, nan]", r"outcome.range\[1\]: .*finite"),
        ('"usual"', '"New"', '"New" stands twice'),
        ('"score"', '"age"', '"age" stands twice'),
        ('mean_of = "age"', 'mean_of = "sex"', "mean_of must be a numeric feature"),
        ("[18, 90]", "[40, 90]", 'grid.csv, column "age": 1 cell is outside'),
        ("grid.csv", "absent.csv", "Cannot read .*absent.csv"),
        ('file = "grid.csv"', "size = 0", r"size: Input should be greater"),
        ('file = "grid.csv"', 'file = "grid.csv"\nsize = 9', "size: unknown field"),
    ],
)
def test_a_broken_analysis_names_its_fault(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(ANALYSIS.replace(old, new))


def test_a_grid_cannot_be_drawn_for_a_feature_without_a_range(read):
    with pytest.raises(InputError, match="age has no `range`"):
        read(ANALYSIS.replace("range = [18, 90]", "").replace('file = "grid.csv"', "size = 9"))


def test_a_grid_has_no_empty_cells(read):
    with pytest.raises(InputError, match=r'"sex": 1 cell is missing \(line 2\)'):
        read(grid="age,sex\n30,\n")

"""site.toml, as operators write it."""

import pytest

from metahunt.errors import InputError
from metahunt_site.config import read_config
from tests.people.exports import as_csv, assert_same, people, read


def test_settings_for_columns_serve_every_analysis_unless_it_has_its_own(tmp_path):
    rows = people().replace({"sex": {"female": "w"}}).rename(columns={"age": "Alter", "sex": "G"})
    (settings := tmp_path / "site.toml").write_text(
        '[columns]\nage = "Alter"\nweight = "Gewicht"\n'
        'sex = { name = "Geschlecht", levels = { female = "w" } }\n'
        '[analyses.recovery.columns]\nsex = "G"\n'
    )
    recipe = read_config(settings).recipe("recovery")
    columns = {"columns": recipe.columns, "usual_columns": recipe.usual_columns}
    assert_same(read(as_csv(rows, tmp_path), **columns), tmp_path)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        (r'data = "C:\temp\new.csv"', "backslash"),
        (r'data = "C:\Users\me\rows.csv"', "backslash"),
        (r'data = "\\server\share\rows.csv"', "backslash"),
        (r'database = "sqlite:///C:\temp\rows.db"', "backslash"),
        ('columns.age = { levels = { <5 = "a" } }', "needs quotation marks"),
        ('columns.Größe = "height"', "needs quotation marks"),
        ("data = rows.csv", "straight quotes"),
    ],
)
def test_slips_in_site_toml_get_their_own_remedy(tmp_path, line, remedy):
    (settings := tmp_path / "site.toml").write_text(f"[analyses.recovery]\n{line}\n", "utf-8")
    with pytest.raises(InputError, match=remedy):
        read_config(settings)

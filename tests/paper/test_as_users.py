"""Three hospitals and some small ones, from their rows to a Word file and a workbook."""

import io
import json
import zipfile

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from metahunt.errors import InputError
from metahunt.method.storage import dump_model, load_model
from metahunt_coordinator.audit.verification.recomputation import model_difference
from metahunt_rehearsal import rehearse
from metahunt_site import agent
from tests.coordinator.web.test_pages import visit
from tests.federation import start_hub
from tests.totals.consortium import TRIAL, Consortium, people
from tests.totals.test_commands import words

pytestmark = pytest.mark.slow
FORMULA = '=HYPERLINK("x") <b>$1$'
FOLLOWED = {
    "outcome": TRIAL["outcome"] | {"time": "days", "times": [30, 90], "hazard_ratio": True},
    "treatment": TRIAL["treatment"] | {"level_labels": ["usual care", FORMULA]},
    "features": {"sex": {"levels": ["F", "=M"], "level_labels": ["women", "men"]}},
    "include": {"age": {"min": 40}},
    "grid": {"size": 4},
}
HAZARDS = {"subgroup": {"arm": "new"}, "versus": {"arm": "usual"}, "scale": "hazard_ratio"}


def followed(rows):
    days = np.random.default_rng(len(rows)).uniform(1, 100, len(rows)).round()
    rows = rows.assign(days=np.where(rows["died"], days, 120), sex=rows["sex"].replace("M", "=M"))
    rows.loc[0, "died"] = np.nan
    return rows


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    with start_hub(folder / "coordinator") as hub:
        consortium = Consortium(hub, folder)
        names = consortium.add(150, 160, 170, 14, 15, 16, 20, 20)
        consortium.rows = {name: followed(rows) for name, rows in consortium.rows.items()}
        consortium.publish(**FOLLOWED, totals={"trustee": "office"})
        consortium.contribute(sites=names[:6])
        for name in names[:3]:
            consortium.release(name)
        agent.decline(folder / names[6], "trial", "no-data")
        consortium.open()
        hub.client.fit("trial")
        hub.client.invite("later")
        yield consortium


def test_the_flow_counts_every_site_and_person_as_they_were_at_the_fit(study):
    rows = study.pooled(list(study.rows)[:6])
    eligible = rows[rows["age"] >= 40]
    flow = study.hub.client.tables("trial")["flow"].set_index("step")
    assert flow["sites"].to_dict() == {"invited": 8, "answered": 6, "eligible": 6, "analysed": 6}
    assert flow["people"][1:].tolist() == [len(rows), len(eligible), eligible["died"].count()]
    assert flow["left_out"]["answered"] == "1 site declined; 1 site sent nothing"


def test_python_the_commands_and_the_files_give_the_same_numbers(study, metahunt, tmp_path):
    client, home = study.hub.client, f"--home {study.hub.home}"
    found, total = client.tables("trial", "hazard_ratio"), client.total("trial", HAZARDS)
    assert found["effects"]["estimate"].item() == total.estimate
    assert (
        f"{total.estimate:.2f}" in metahunt(f"analysis total trial {home} --scale hazard_ratio").out
    )
    shown = metahunt(f"analysis summary trial {home} --scale hazard_ratio --sites").out
    assert f"{client.summary('trial', HAZARDS).common.upper:.2f})" in shown
    tables = f"analysis tables trial {home} --scale hazard_ratio"
    assert f"{total.estimate:.4g}" in metahunt(f"{tables} --table effects").out
    assert json.loads(metahunt(f"{tables} --json").out)["tables"] == found.found.tables
    for out in ("tables.xlsx", "folder", "folder"):
        metahunt(f"{tables} --out {out}")
    sheets = pd.read_excel(tmp_path / "tables.xlsx", None, engine="openpyxl")
    assert list(sheets) == [*found, "notes"]
    for name, frame in found.items():
        numbers = frame.select_dtypes("number").columns
        for written in (sheets[name], pd.read_csv(tmp_path / "folder" / f"{name}.csv")):
            np.testing.assert_allclose(written[numbers], frame[numbers], rtol=1e-14)
    cells = [
        own for row in openpyxl.load_workbook(tmp_path / "tables.xlsx")["people"] for own in row
    ]
    assert {own.data_type for own in cells if own.value == "=M"} == {"s"}
    assert "'=M" in (tmp_path / "folder/people.csv").read_text()


@pytest.mark.parametrize(
    ("line", "choices"),
    [
        ("tables trial --table patients", "'flow', 'people'"),
        ("tables trial --scale hazard", "'hazard_ratio'"),
        ("tables trial --out tables.xls", ".xlsx, or a folder"),
        ("report trial --out report.pdf", ".html or .docx"),
    ],
)
def test_a_wrong_name_is_refused_with_the_choices(study, metahunt, tmp_path, line, choices):
    assert choices in metahunt(f"analysis {line} --home {study.hub.home}", 1).err
    assert not list(tmp_path.iterdir())


def test_tables_never_replace_other_peoples_files(study, tmp_path):
    (mine := tmp_path / "people.csv").write_text("mine")
    with pytest.raises(InputError, match="was kept"):
        study.hub.client.tables("trial").save(tmp_path)
    assert mine.read_text() == "mine"


def test_the_dashboard_reads_as_a_paper_and_offers_word_and_excel(study):
    hub = study.hub
    fit, total = hub.client.status("trial").latest_fit, hub.client.total("trial", HAZARDS)
    with visit(hub, hub.token) as browser:
        page = browser.get(f"/fits/{fit}").text
        word, book = (browser.get(f"/fits/{fit}/{own}") for own in ("report.docx", "tables.xlsx"))
    assert all(f"/fits/{fit}/{own}" in page for own in ("report.docx", "tables.xlsx"))
    assert "/predict" not in page
    assert "Left out" not in page
    assert "There is no prediction for a new site" in words(page)
    assert "people" in pd.read_excel(io.BytesIO(book.content), None, engine="openpyxl")

    document = docx.Document(io.BytesIO(word.content))
    styled = {}
    for own in document.paragraphs:
        styled.setdefault(own.style.name, []).append(own.text)
    order = ["Who took part", "Outcomes", "Subgroups", "Differences between sites", "Method"]
    assert [own for own in styled["Heading 1"] if own in order] == order
    for kind, count in (("Table", len(document.tables)), ("Figure", len(document.inline_shapes))):
        numbers = [own.split(".")[0] for own in styled["Caption"] if own.startswith(kind)]
        assert numbers == [f"{kind} {number + 1}" for number in range(count)] != []
    cells = [cell.text for table in document.tables for row in table.rows for cell in row.cells]
    assert {"women", "men", FORMULA} <= set(cells)
    assert f"{total.estimate:.2f} ({total.lower:.2f} to {total.upper:.2f})" in cells
    assert any("Greenwood" in own for own in styled["Normal"])


def test_a_bundle_of_three_releases_is_verified_with_its_hazards(study, metahunt, tmp_path):
    study.hub.client.export("trial", bundle := tmp_path / "bundle.zip")
    assert json.loads(metahunt(f"verify {bundle} --json").out)["recomputed"]
    with zipfile.ZipFile(bundle) as archive:
        stored = archive.read(next(own for own in archive.namelist() if own.startswith("model")))
    forged = load_model(stored)
    forged.hazards[0].sites.functions[0] *= 1.1
    assert model_difference(load_model(dump_model(forged)), load_model(stored)) > 0.01


def test_an_operator_sees_that_hazards_leave(study, metahunt):
    line = f"site check trial --home {study.folder / 'site-0'} --data {study.file('site-0')}"
    assert "for a hazard ratio: each arm's events" in " ".join(metahunt(line).out.split())


def test_a_rehearsal_of_two_hospitals_gives_tables_a_word_file_and_each_its_page(tmp_path):
    rows = pd.concat(followed(people(200, n)).assign(site=f"+{n} Royal") for n in range(2))
    found = rehearse(TRIAL | FOLLOWED | {"totals": None}, rows, jobs=1)
    assert found.tables("hazard_ratio")["sites"]["weight"].sum() == pytest.approx(1)
    found.write_report(tmp_path / "report.docx")
    tables = docx.Document(tmp_path / "report.docx").tables
    assert "+1 Royal" in [row.cells[0].text for table in tables for row in table.rows]
    assert "At your site" in found.report(site=found.sites["name"][0])
    with pytest.raises(InputError, match="5 sites, and this fit has 2"):
        found.predict({})

"""The site's commands as an operator types them, connected and over an air gap."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from metahunt.protocol.documents.invite import Invite
from metahunt_cli.site import commands
from tests.federation import analysis, patients, site_content, start_hub
from tests.site.answers import skip_cross_fitting

ROWS = "recovery --data rows.csv --covariate setting=rural --covariate beds=120.25"


@pytest.fixture(autouse=True)
def invite(hub, metahunt, monkeypatch):
    monkeypatch.setenv("METAHUNT_SITE_HOME", "north")
    skip_cross_fitting(monkeypatch)
    hub.client.publish(analysis())
    patients().to_csv("rows.csv", index=False)
    return hub.client.invite("north").code


@pytest.fixture
def enrolled(hub, metahunt, invite):
    metahunt(f"site enrol {invite} --url {hub.url}")


def standing(hub):
    return [row.sequence for row in hub.client.submissions("recovery")]


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.usefixtures("enrolled")
def test_check_and_submit_show_every_number_that_leaves(metahunt, hub):
    before = files("north")
    checked = metahunt(f"site check {ROWS} --plot release.png --all").out
    as_json = json.loads(metahunt(f"site check {ROWS} --json").out)
    assert files("north") == before
    assert Path("release.png").read_bytes().startswith(b"\x89PNG")
    submitted = metahunt(f"site submit {ROWS} --yes --all").err
    release = json.loads(metahunt(f"site prepare {ROWS} --out release.json --json").out)
    assert (as_json["release"], standing(hub)) == (release, [1])
    for shown in (checked, submitted):
        assert all(repr(value) in shown for value in release["values"])
        assert all(re.search(f"^  {field} ", shown, re.MULTILINE) for field in release)
        assert "beds = 120.25" in shown
        assert len(re.findall("^  passed ", shown, re.MULTILINE)) == len(as_json["verdicts"]) == 10


@pytest.fixture
def uncertain(hub, enrolled):
    """The arguments that answer an analysis with `uncertainty`, at a site with three men."""
    hub.client.publish(analysis(name="gaps", uncertainty=True, grid={"size": 100}))
    patients().assign(sex=["male"] * 3 + ["female"] * 197).to_csv("rows.csv", index=False)
    return ROWS.replace("recovery", "gaps")


def test_the_review_explains_each_field_on_one_screen_and_all_has_every_number(metahunt, uncertain):
    assert "error curves" in metahunt("site fetch gaps").out
    assert "error curves" not in metahunt("site fetch recovery").out
    prepared = metahunt(f"site prepare {uncertain} --out release.json --json --plot release.svg")
    release, lines = json.loads(prepared.out), prepared.err.splitlines()
    assert len(lines) <= 32
    assert all(re.search(f"^  {field} ", prepared.err, re.MULTILINE) for field in release)
    said = " ".join(prepared.err.split())
    for words in (
        '"sex" has a gap at "male"',
        "leave out 10 people",
        f"It has {release['values'].count(None)} gaps",
        "32 random curves",
        "200 people; sex: 200 female, 0 male; age: mean",
    ):
        assert words in said
    assert "(gap)" in Path("release.svg").read_text()
    shown = " ".join(metahunt("site approve gaps --all --yes").err.split())
    for numbers in (release["values"], *release["errors"]):
        assert " ".join("gap" if n is None else repr(n) for n in numbers) in shown


def test_the_review_of_many_features_fits_on_one_screen_too(metahunt, hub, enrolled):
    names = [f"measure_{number}" for number in range(40)]
    features = {name: {"range": [18, 90]} for name in names}
    wide = {"features": features, "covariates": {}, "grid": {"size": 5}, "uncertainty": True}
    hub.client.publish(analysis(name="wide", estimand="mean", treatment=None, **wide))
    ages = {name: patients(seed=seed)["age"][1:] for seed, name in enumerate(names)}
    patients().assign(**ages).to_csv("rows.csv")
    assert len(metahunt("site check wide --data rows.csv").out.splitlines()) <= 32
    assert metahunt("site check wide --data rows.csv --all").out.count("measure_39") == 2


@pytest.mark.usefixtures("enrolled")
def test_a_refusal_comes_with_each_rules_verdict(metahunt):
    patients(25).to_csv("rows.csv")
    printed = metahunt(f"site check {ROWS}", 1)
    assert re.search("FAILED +at least 30 people: the data have 25 usable rows", printed.out)
    assert re.search("passed +a grid of at most", printed.out)
    assert "[policy_refusal]" in printed.err
    assert json.loads(metahunt(f"site check {ROWS} --json", 1).out)["release"] is None


@pytest.mark.usefixtures("enrolled")
def test_the_ledger_lists_an_override(metahunt, hub):
    metahunt(f"site submit {ROWS} --yes")
    patients()[2:].to_csv("rows.csv")
    assert "--override" in metahunt(f"site submit {ROWS} --yes", 1).err
    metahunt(f"site submit {ROWS} --yes --override 'Two withdrew consent'")
    assert metahunt("site ledger").out.splitlines()[2].endswith("Two withdrew consent")
    assert standing(hub) == [2]


@pytest.mark.usefixtures("enrolled")
def test_a_held_release_is_sent_after_a_yes(metahunt, hub):
    Path("north/site.toml").write_text(
        '[analyses.recovery]\nhold = true\ndata = "../rows.csv"\n'
        'covariates = { setting = "rural", beds = 120 }'
    )
    metahunt("site run --until-done")
    assert "prepared, and waiting" in metahunt("site status").out
    assert "at least 30 people" in metahunt("site approve recovery", 1, "n\n").err
    assert standing(hub) == []
    metahunt("site approve recovery", typed="y\n")
    assert standing(hub) == [1]
    assert "No release" in metahunt("site approve recovery", 1).err


def test_a_model_of_ones_own_goes_out_by_the_grid_and_back(metahunt, hub, enrolled):
    features = {"age": {"range": [18, 90]}, "value": {"levels": ["+", "-"]}}
    hub.client.publish(analysis(name="own", features=features, covariates={}, grid={"size": 7}))
    assert 'Add the column "grid_value"' in metahunt("site grid own --out grid.csv").out
    grid = pd.read_csv("grid.csv")
    grid.assign(grid_value=grid["age"] / 10).sample(frac=1, random_state=0).to_csv("values.csv")
    printed = metahunt("site prepare own --values values.csv --out release.json --json")
    assert json.loads(printed.out)["values"] == pytest.approx(grid["age"] / 10)
    assert "NOT CHECKED  at least 10 people in each leaf" in printed.err


@pytest.mark.usefixtures("enrolled")
def test_no_command_writes_over_the_data(metahunt):
    Path("rows.png").write_bytes(before := Path("rows.csv").read_bytes())
    for line in ("grid recovery", "fetch recovery", "rotate-key", "withdraw recovery"):
        assert "so it was kept" in metahunt(f"site {line} --out rows.csv", 1).err
    assert "so it was kept" in metahunt(f"site check {ROWS} --plot rows.png", 1).err
    assert Path("rows.csv").read_bytes() == Path("rows.png").read_bytes() == before


@pytest.mark.usefixtures("enrolled")
def test_an_auditor_gets_receipts_and_fingerprints_and_no_secret(metahunt, hub, invite):
    metahunt(f"site submit {ROWS} --yes")
    old = hub.client.sites()[0].key_fingerprint
    new = json.loads(metahunt("site rotate-key --json").out)["key"]
    metahunt("site withdraw recovery")
    metahunt("site receipts --out audit")
    assert files("audit") == {
        Path("audit/north/roster.csv"): f"site,key\nnorth,{old}\nnorth,{new}\n".encode(),
        Path("audit/north/coordinator.txt"): f"{Invite.parse(invite).coordinator}\n".encode(),
        **{
            Path("audit/north/recovery", path.name): path.read_bytes()
            for path in (Path(f"north/analyses/recovery/receipt-{n}.json") for n in (1, 2))
        },
    }


@pytest.fixture
def round_trip(metahunt, hub, monkeypatch):
    """Run a command at a site that cannot dial out, carry its file, and take in the reply."""

    def closed(line, status=0):
        with monkeypatch.context() as patch:
            patch.delattr("metahunt_site.link.uplink.Transport")
            return metahunt(line, status)

    def trip(line, status=0):
        closed(f"site {line} --out there.json")
        for _ in range(2):  # as if the first reply were lost
            metahunt(f"site carry there.json --url {hub.url} --out back.json", status)
        return closed("site receive back.json", status)

    return trip


def test_an_air_gapped_site_does_everything_by_files(metahunt, hub, invite, round_trip):
    assert 'manifest of "recovery"' in round_trip(f"enrol {invite} --analysis recovery").out
    assert "accepted release 1" in round_trip(f"prepare {ROWS}").out
    assert standing(hub) == [1]
    assert round_trip("rotate-key").out.count(hub.client.sites()[0].key_fingerprint) == 1
    assert "accepted withdrawal 2" in round_trip("withdraw recovery").out
    assert standing(hub) == []
    hub.client.publish(analysis(name="later"))
    assert (
        "--out FILE writes what `metahunt site carry` takes" in metahunt("site fetch later", 1).err
    )
    round_trip("fetch later")
    assert "feature sex: One of female, male" in metahunt("site fetch later").out


def test_a_release_with_gaps_and_curves_crosses_an_air_gap(hub, invite, round_trip):
    hub.client.publish(analysis(name="gaps", uncertainty=True))
    round_trip(f"enrol {invite} --analysis gaps")
    assert "accepted release 1" in round_trip(f"prepare {ROWS.replace('recovery', 'gaps')}").out


def test_an_enrolment_stands_though_a_manifest_was_refused(metahunt, invite, round_trip):
    assert "No analysis" in round_trip(f"enrol {invite} --analysis absent", 1).err
    assert json.loads(metahunt("site status --json").out)["site"] == "north"


def test_a_new_air_gapped_home_learns_the_sites_number_from_a_refusal(
    metahunt, hub, enrolled, round_trip, monkeypatch
):
    metahunt(f"site submit {ROWS} --yes --learner linear")
    monkeypatch.setenv("METAHUNT_SITE_HOME", "new")
    round_trip(f"enrol {hub.client.invite('north', replace_key=True).code} --analysis recovery")
    assert "sequence_conflict" in round_trip(f"prepare {ROWS} --learner boosting", 1).err
    assert "accepted release 2" in round_trip(f"prepare {ROWS} --learner boosting").out


def test_the_wrong_file_home_or_coordinator_is_refused(metahunt, hub, invite, tmp_path):
    metahunt(f"site enrol {invite} --out there.json")
    with start_hub(tmp_path / "other") as other:
        astray = metahunt(f"site carry there.json --url {other.url} --out back.json", 1)
        assert "another key" in astray.err
        foreign_key = other.http.get("/v1/coordinator").json()["public_key"]
    metahunt(f"site carry there.json --url {hub.url} --out back.json")
    reply = json.loads(Path("back.json").read_text())
    Path("forged.json").write_text(json.dumps(reply | {"coordinator_key": foreign_key}))
    Path("newer.json").write_text(json.dumps(reply | {"format": 4}))
    for line, cause in {
        f"carry rows.csv --url {hub.url} --out x.json": "not a file that MetaHunt wrote",
        f"carry back.json --url {hub.url} --out x.json": "goes the other way",
        f"carry there.json --url {hub.url} --out there.json": "another name",
        "receive there.json": "the site's own request",
        "receive back.json --home elsewhere": "another home",
        "receive forged.json": "another key",
        "receive newer.json": "Upgrade",
    }.items():
        assert cause in metahunt(f"site {line}", 1).err
    Path("back.json").write_text(json.dumps(reply, indent=2), "utf-16")  # as an editor may save it
    assert metahunt("site receive back.json").out == 'Enrolled as "north".\n'


def test_each_commands_example_uses_only_its_own_flags(metahunt, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    for command in commands.app.registered_commands:
        name = command.callback.__name__.replace("_", "-")
        options = metahunt(f"site {name} --help").out.rpartition("Example:")[0]
        flags = re.findall(r"--[a-z-]+", command.epilog)
        assert flags
        assert all(flag in options for flag in flags)


@pytest.mark.usefixtures("enrolled")
def test_what_the_site_hands_over_is_what_verify_takes(metahunt, hub):
    metahunt(f"site submit {ROWS} --yes")
    metahunt("site rotate-key")
    others = [hub.enrol(f"site-{number}") for number in range(4)]
    for number, signer in enumerate(others):
        hub.upload(signer.release(**site_content(number))).raise_for_status()
    hub.client.fit("recovery", keep_extreme=True)
    hub.client.export("recovery", Path("bundle.zip"))
    metahunt("site receipts --out audit")
    key = Path("audit/north/coordinator.txt").read_text().strip()
    verify = f"verify bundle.zip --coordinator-key {key} --receipts audit --roster audit"
    rest = [f"{s.name},{s.key_fingerprint}" for s in hub.client.sites() if s.name != "north"]
    Path("audit/roster.csv").write_text("\n".join(["site,key", *rest]))
    metahunt(verify)
    Path("audit/north/roster.csv").unlink()
    assert "north" in "".join(metahunt(verify, 1))


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        ({"column": "score"}, "the mean score"),
        ({"column": "dead", "levels": ["0", "1"]}, "the risk of dead"),
        (
            {
                "column": "dead",
                "levels": ["0", "1"],
                "label": "death",
                "time": "days",
                "times": [9],
            },
            'the risk of death (column "dead") by 9 days',
        ),
        ({"column": "dead", "exposure": "days"}, "the rate of dead per person-day"),
    ],
)
def test_the_review_calls_an_outcome_what_the_pages_do(metahunt, hub, enrolled, outcome, words):
    plain = {"estimand": "mean", "treatment": None, "covariates": {}}
    hub.client.publish(analysis(name="kind", outcome=outcome, **plain))
    patients().assign(dead=[0, 1] * 100, days=range(1, 201)).to_csv("rows.csv", index=False)
    assert f"values           {words} at 8 grid" in metahunt("site check kind --data rows.csv").out


@pytest.mark.usefixtures("enrolled")
def test_json_has_each_notes_code(metahunt):
    patients().assign(age=patients()["age"][:20]).to_csv("rows.csv", index=False)
    review = json.loads(metahunt(f"site check {ROWS} --json").out)
    assert [own["code"] for own in review["notices"]] == ["column_mostly_empty", "imputed"]
    assert [own["text"] for own in review["notices"]] == review["notes"]
    metahunt(f"site prepare {ROWS} --out release.json")
    assert json.loads(metahunt("site ledger --json").out)[0]["notices"] == review["notices"]
    patients(25).assign(age=patients()["age"][:2]).to_csv("rows.csv", index=False)
    refused = json.loads(metahunt(f"site check {ROWS} --json", 1).out)
    assert refused["notices"][0]["code"] == "column_mostly_empty"


@pytest.mark.usefixtures("enrolled")
def test_the_commands_add_the_flag_that_mends_an_error(metahunt):
    patients().to_csv("commas.csv", sep=";", decimal=",", float_format="%.3f", index=False)
    for line, flag in {
        f"check {ROWS.replace('rows.csv', 'commas.csv')}": "--decimal",
        "check recovery": "--data",
        "check recovery --data rows.csv": "--covariate KEY=VALUE",
        f"check {ROWS} --values rows.csv --epsilon 1": "leave out --values",
        "status --home elsewhere": "--home",
    }.items():
        assert flag in metahunt(f"site {line}", 1).err.splitlines()[-1]

"""Doubts from real agents, through a coordinator or `offline`, to the answers."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from metahunt.errors import InputError
from metahunt.protocol.documents import bundle
from metahunt.protocol.documents.release import Release
from metahunt.protocol.envelope import unseal
from metahunt_cli.site.review import tell_review
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_site import agent
from tests.federation import start_hub

ANALYSIS = {
    "name": "observed",
    "estimand": "cate",
    "uncertainty": True,
    "outcome": {"column": "score"},
    "treatment": {"column": "arm", "treated": "new", "control": "usual"},
    "features": {"sex": {"levels": ["F", "M"]}},
    "confounders": {"severity": {}},
    "grid": {"points": {"sex": ["F", "M"]}},
}


def prepared(hub, folder, site, pull=3, sign=1):
    random = np.random.default_rng(site)
    severity = random.standard_normal(300)
    is_new = pull * severity > random.logistic(size=300)
    rows = {"sex": random.choice(["F", "M"], 300), "arm": np.where(is_new, "new", "usual")}
    score = severity + sign * 3 * is_new + random.standard_normal(300)
    file, home = folder / f"{site}.csv", folder / str(site)
    pd.DataFrame(rows | {"severity": severity, "score": score}).to_csv(file, index=False)
    if not home.exists():
        agent.enrol(home, hub.client.invite(f"clinic-{site}").code, hub.url)
    return agent.prepare(home, "observed", file)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The first site has its arms swapped, and only the last one's arms overlap well."""
    folder = tmp_path_factory.mktemp("doubts")
    with start_hub(folder / "coordinator") as hub:
        hub.client.publish(ANALYSIS)
        each = [prepared(hub, folder, n, 3 * (n < 5), 1 if n else -1) for n in range(6)]
        for site, own in enumerate(each):
            agent.send(folder / str(site), own.envelope)
        hub.client.fit("observed")
        yield hub, folder, each


def test_every_answer_names_the_wrong_site_and_the_poor_overlap(study):
    client = study[0].client
    (predicted,) = client.predict("observed", {}, cover="truth").predictions
    for text in (client.summary("observed").warnings, predicted.warnings):
        swapped, overlap = [own for own in text if "clinic-" in own]
        assert swapped.startswith('The site "clinic-0" looks like the others\' mirror image')
        assert 'overlap poorly at "clinic-0", "clinic-1"' in overlap
        assert "clinic-5" not in overlap
    assert "mirror image" in client.report("observed")


def test_a_sites_own_page_and_model_name_no_other_site(study):
    client = study[0].client
    for text in (
        client.report("observed", site="clinic-5"),
        client.target_model("observed", site="clinic-5").document.model_dump_json(),
    ):
        assert "clinic-5" in text
        assert "clinic-0" not in text
        assert "clinic-1" not in text


def test_only_a_release_with_poor_overlap_is_format_3_and_its_review_shows_that(study):
    hub, folder, each = study
    for own, version in ((each[1], 3), (each[5], 2)):
        assert f".v{version}+" in unseal(own.envelope).payload_type
        tell_review(own, (lines := []).append, everything=False)
        assert ("poor_overlap" in "".join(lines)) == (version == 3)
    assert each[1].manifest.format == 2
    hub.client.export("observed", file := folder / "bundle.zip")
    assert verify(file).failures == []
    assert json.loads(zipfile.Path(file, "bundle.json").read_text())["format"] == 3


def test_a_coordinator_that_reads_only_format_2_is_never_sent_the_flag(study, monkeypatch):
    hub, folder, _ = study
    with monkeypatch.context() as patch:
        patch.setattr(bundle, "FORMAT", 2)
        first = prepared(hub, folder, 6)
    assert first.release.format == 2
    assert any("overlap poorly" in note for note in first.notes)
    assert prepared(hub, folder, 6).envelope == first.envelope


def test_the_flag_is_refused_where_it_does_not_belong(study):
    flagged, plain = study[2][1], study[2][5]
    payload = plain.release.model_dump(exclude_none=True)
    payload["profile"]["poor_overlap"] = False
    with pytest.raises(InputError, match="not even as false"):
        Release.parse(json.dumps(payload).encode(), Release.payload_types()[1])
    arms = flagged.manifest.treatment.model_copy(update={"propensity": 0.5})
    with pytest.raises(InputError, match="Leave poor_overlap out"):
        flagged.release.check_against(flagged.manifest.model_copy(update={"treatment": arms}))

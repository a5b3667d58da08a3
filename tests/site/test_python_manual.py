from metahunt_site import agent
from tests.federation import ROOT, analysis, patients
from tests.test_manual import blocks

PAGE = "docs/site.md"


def test_the_examples_submit_and_then_decline(hub, tmp_path, monkeypatch, capsys):
    hub.client.publish(analysis())
    patients().to_csv(tmp_path / "patients.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("METAHUNT_URL", hub.url)
    monkeypatch.setenv("METAHUNT_INVITE", hub.client.invite("north").code)
    answering, *others = blocks(PAGE, "python")
    names, states = {}, []
    for example in (answering, answering, *others):
        exec(example, names)
        states += [site.state for site in hub.client.participants("recovery")]
    assert states == ["submitted", "submitted", "declined", "declined"]
    assert capsys.readouterr().out.count("accepted release 1") == 2
    assert "linear" in names["review"].model


def test_every_public_name_is_on_the_page():
    text = (ROOT / PAGE).read_text("utf-8")
    assert [name for name in agent.__all__ if f"`{name}" not in text] == []

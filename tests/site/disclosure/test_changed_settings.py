"""What site.toml says today holds for whatever has not left yet, in every command."""

from threading import Event

import pytest
from typer.testing import CliRunner

from metahunt.errors import InputError, MetaHuntError, PolicyError, UnreachableError
from metahunt_cli.site.commands import app
from metahunt_site import agent
from metahunt_site.config import read_config
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.disclosure.policy import Policy
from metahunt_site.home import Home
from metahunt_site.link.uplink import Uplink
from metahunt_site.unattended import run
from tests.federation import STATED, analysis, patients, start_hub
from tests.integration.compose import image

pytestmark = pytest.mark.usefixtures("quick_effects")
HOLD = "hold = true"


@pytest.fixture
def write(data):
    def config(policy="", recipe="", top="", name="recovery"):
        data.with_name("site.toml").write_text(
            f'home = "north"\n{top}\n[policy]\n{policy}\n[analyses.{name}]\ndata = "rows.csv"\n'
            f'covariates = {{ setting = "rural", beds = 120 }}\n{recipe}'
        )
        return read_config(data.with_name("site.toml"))

    return config


class Pauses(Event):
    """Does the next of `steps` in place of each pause, and stops the agent after the last."""

    def __init__(self, *steps):
        super().__init__()
        self.steps = list(steps)

    def wait(self, seconds=0):
        if seconds and self.steps:
            self.steps.pop(0)()
        elif seconds:
            self.set()
        return self.is_set()


@pytest.fixture(autouse=True)
def whole_pauses(monkeypatch):
    """The agent waits in slices, and `Pauses` must see each pause once."""
    monkeypatch.setattr("metahunt_site.unattended.wait_for", lambda stop, *own: stop.wait(*own))


def once(config):
    run(config, Pauses(), until_done=True)


def during_an_outage(monkeypatch, step):
    def fail(*request):
        raise UnreachableError("Down.")

    with monkeypatch.context() as patch:
        patch.setattr(Uplink, "upload", fail)
        with pytest.raises(MetaHuntError, match=r"Down|Stopped"):
            step()


def sent(hub, name="recovery"):
    return [row.sequence for row in hub.client.submissions(name)]


def test_hold_stops_an_upload_that_nobody_approved_and_no_other(hub, home, write, monkeypatch):
    during_an_outage(monkeypatch, lambda: once(write()))
    once(write(recipe=HOLD))
    assert sent(hub) == []
    during_an_outage(monkeypatch, lambda: agent.send(home, agent.unsent(home, "recovery").envelope))
    during_an_outage(monkeypatch, lambda: once(write(recipe=HOLD)))
    once(write(recipe=HOLD))
    assert sent(hub) == [1]


@pytest.mark.parametrize("is_held", [True, False], ids=["held", "unconfirmed"])
def test_nothing_sends_what_a_stricter_policy_declines(hub, home, write, monkeypatch, is_held):
    if is_held:
        once(write(recipe=HOLD))
    else:
        during_an_outage(monkeypatch, lambda: once(write()))
    with pytest.raises(PolicyError, match="500"):
        once(write("min_people = 500"))
    file = str(Home(home).release_file("recovery", 1))
    for command in (["approve", "recovery", "--yes"], ["send", file]):
        refusal = CliRunner().invoke(app, [*command, "--home", str(home)]).exception
        assert 'tightened "min_people"' in str(refusal)
    assert sent(hub) == []


def test_a_release_that_meets_the_stricter_policy_is_reviewed_anew_and_sent(hub, home, write):
    once(write(recipe=HOLD))
    for _ in range(2):
        once(write("min_people = 150", HOLD))
    assert [entry.applied.min_people for entry in Ledger(Home(home)).entries()] == [30, 150]
    assert any("150" in verdict.rule for verdict in agent.unsent(home, "recovery").verdicts)
    once(write("min_people = 100"))
    assert sent(hub) == [1]


@pytest.mark.parametrize("place", ["policy", "recipe"])
def test_a_new_epsilon_replaces_an_unsent_release_by_a_private_one(hub, home, write, place):
    treatment = analysis()["treatment"] | {"propensity": 0.5}
    hub.client.publish(analysis(name="private", treatment=treatment))
    once(write(recipe=HOLD, name="private"))
    once(write(**{place: "epsilon = 1"}, name="private"))
    assert (sent(hub, "private"), Ledger(Home(home)).spent()) == ([2], 1)


def test_an_unsent_repeat_answers_to_a_tightened_ledger(site):
    for count in (200, 220):
        site.prepare(patients(220)[:count])
    with pytest.raises(PolicyError, match="differ by 20 people"):
        site.prepare(patients(220), policy={"min_difference": 30})


def test_only_a_stricter_setting_counts():
    applied = Policy(epsilon=3, min_arm=20)
    assert Policy(epsilon=8, max_grid_points=20_000).stricter_than(applied) == []
    now = Policy(min_leaf=11, max_grid_points=9, epsilon=1, epsilon_budget=2)
    assert now.stricter_than(applied) == [
        "min_leaf",
        "max_grid_points",
        "epsilon",
        "epsilon_budget",
    ]
    assert Policy(epsilon_budget=2).stricter_than(Policy()) == []


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        ({"recipe": HOLD}, "is held"),
        ({"policy": "min_people = 500"}, "declines"),
        ({"policy": "min_peple = 500"}, "min_peple"),
        ({"name": "another"}, "no longer has [analyses.later]"),
    ],
)
def test_a_waiting_agent_sees_an_edit(hub, home, write, caplog, edit, said):
    def edit_and_publish():
        hub.client.publish(analysis(name="later"))
        try:
            write(**{"name": "later"} | edit)
        except InputError:
            assert said == "min_peple"

    run(write(name="later"), Pauses(edit_and_publish))
    assert said in caplog.text
    assert sent(hub, "later") == []


def test_an_edit_during_the_fit_holds_too(hub, home, write, monkeypatch):
    def slowly(*arguments, prepare=agent.prepare, **settings):
        write(recipe=HOLD)
        return prepare(*arguments, **settings)

    monkeypatch.setattr(agent, "prepare", slowly)
    once(write())
    assert sent(hub) == []


def test_the_home_remembers_where_its_policy_is(home, write, data):
    with pytest.raises(PolicyError):
        once(config := write("min_people = 500"))
    with pytest.raises(PolicyError, match="500"):
        agent.prepare(home, "recovery", data, STATED)
    config.file.unlink()
    with pytest.raises(InputError, match="Put the file back"):
        agent.prepare(home, "recovery", data, STATED)


def test_the_image_names_its_configuration_for_every_command():
    variables = image("services/site.Dockerfile")["ENV"].split()
    assert "METAHUNT_SITE_CONFIG=/etc/metahunt/site.toml" in variables


def test_a_move_outlasts_the_old_url_in_the_configuration(write, tmp_path, caplog):
    with start_hub(tmp_path / "hub") as old:
        old.client.publish(analysis())
        agent.enrol(home := tmp_path / "north", old.client.invite("north").code, old.url)
        agent.move(home, new_url := old.url.replace("127.0.0.1", "localhost"))
        once(write(top=f'url = "{old.url}"'))
        assert (sent(old), Home(home).membership().url) == ([1], new_url)
        assert f"still names {old.url}" in caplog.text
        agent.move(home, old.url)
        assert Home(home).membership().former_urls == [new_url]

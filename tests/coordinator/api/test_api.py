import re

import pytest

from metahunt import Client
from metahunt.errors import AuthenticationError, ConflictError
from metahunt_coordinator.api import dependencies
from metahunt_coordinator.store.paging import Window
from tests.federation import analysis, assert_problem


def test_a_request_without_a_token_is_told_how_to_send_one(hub):
    answer = hub.http.get("/v1/analyses/recovery")
    assert_problem(answer, 401, "invalid_token", "Authorization: Bearer")
    assert answer.headers["www-authenticate"] == "Bearer"


def test_a_new_token_of_one_name_ends_the_old_one(hub):
    old, _ = hub.client.issue_token("stats"), hub.client.issue_token("stats")
    with Client(hub.url, old.token) as client, pytest.raises(AuthenticationError):
        client.analyses()


def test_the_client_finds_its_token_in_a_file(hub, monkeypatch):
    monkeypatch.setenv("METAHUNT_TOKEN_FILE", str(hub.home / "admin.token"))
    with Client(hub.url) as client:
        assert client.analyses() == []


def test_publishing_again_is_harmless_and_a_change_needs_a_new_name(hub):
    drawn = analysis(grid={"size": 10})
    first = hub.client.publish(drawn)
    assert hub.client.publish(drawn) == first
    with pytest.raises(ConflictError, match="new name"):
        hub.client.publish(analysis())
    assert hub.client.analyses() == [first]


def test_a_drawn_grid_covers_each_feature_evenly(hub):
    hub.client.publish(analysis(grid={"size": 10}))
    points = hub.client.manifest("recovery").grid.points
    assert sorted(points["age"]) == list(range(18, 91, 8))
    assert sorted(points["sex"]) == ["female"] * 5 + ["male"] * 5


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"points": {"age": [20]}}, "columns must be the features"),
        ({"points": {"age": [20, 30], "sex": ["male"]}}, "one entry a point"),
        ({"points": {"age": [5], "sex": ["male"]}}, "age[0] is not a number in its range"),
        ({"points": {"age": [20], "sex": ["x"]}}, "sex[0] is not in"),
        ({"points": {"age": [20], "sex": ["male"]}, "weights": [0]}, "all zero"),
        ({"size": 10**9}, "size"),
    ],
)
def test_a_bad_grid_is_not_published(hub, grid, words):
    answer = hub.call("POST", "/v1/analyses", json=analysis(grid=grid))
    assert_problem(answer, 422, "invalid_input", words)
    assert hub.client.analyses() == []


def test_lists_come_in_pages_and_the_client_follows_them(hub, monkeypatch):
    names = [hub.enrol(f"site-{number}").name for number in range(7)]
    page = hub.call("GET", "/v1/sites", params={"limit": 2, "after": names[0]}).json()
    assert ([site["name"] for site in page["items"]], page["next"]) == (names[1:3], names[2])
    monkeypatch.setattr(dependencies, "Window", lambda after, _: Window(after, 3))
    assert [site.name for site in hub.client.sites()] == names
    for route in ("/v1/sites", "/v1/audit"):
        answer = hub.call("GET", route, params={"after": "a\0"})
        assert_problem(answer, 422, "invalid_input", "`next` of the previous page")


def test_faults_of_http_itself_are_problems_too(hub):
    def post(content, media_type):
        return hub.http.post(
            "/v1/enrolments", content=content, headers={"Content-Type": media_type}
        )

    assert_problem(hub.http.get("/v2"), 404, "not_found", "/docs")
    assert_problem(hub.http.put("/healthz"), 405, "invalid_input", "Method Not Allowed")
    assert_problem(post("{", "application/json"), 422, "invalid_input", "JSON")
    assert_problem(post("{}", "text/plain"), 422, "invalid_input", "Content-Type")
    assert_problem(post('{"\\ud800": 1}', "application/json"), 422, "invalid_input", "not valid")


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_the_open_pages_use_only_local_assets(hub, path):
    page = hub.http.get(path)
    links = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert links
    assert not any("//" in link for link in links)
    assert all(hub.http.get(link).is_success for link in links)

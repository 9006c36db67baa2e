import pytest

from cvsap_ryu.api.operations import OPERATIONS

TOKEN = "correct horse"


@pytest.mark.parametrize(
    ("peer", "headers", "status"),
    [
        ("127.0.0.1", {}, 200),
        ("::1", {"Host": "[::1]:8080"}, 200),
        ("::ffff:127.0.0.1", {}, 200),
        ("127.0.0.1", {"Origin": "http://localhost:8080", "Sec-Fetch-Site": "same-origin"}, 200),
        ("192.0.2.1", {}, 403),
        ("192.0.2.1", {"X-Forwarded-For": "127.0.0.1"}, 403),
        ("127.0.0.1", {"Host": "rebound.example"}, 403),
        ("127.0.0.1", {"Host": "localhost.example"}, 403),
        ("127.0.0.1", {"Origin": "http://foreign.example"}, 403),
        ("127.0.0.1", {"Origin": "http://localhost:3000"}, 403),
        ("127.0.0.1", {"Origin": "null"}, 403),
        ("127.0.0.1", {"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_without_a_token_only_the_local_user_is_served(make_api, peer, headers, status):
    api = make_api(peer=peer)
    for url in ("/requests", "http://localhost:8080/metrics"):
        assert api.get(url, headers=headers).status_code == status


def test_a_form_that_hides_json_in_plain_text_is_refused(api):
    assert (
        api.post("/requests", content="{}", headers={"Content-Type": "text/plain"}).status_code
        == 415
    )


@pytest.mark.parametrize("peer", ["127.0.0.1", "192.0.2.1"])
@pytest.mark.parametrize(
    ("given", "status"),
    [
        (f"Bearer {TOKEN}", 200),
        (f"bearer {TOKEN}", 200),
        ("Bearer x", 401),
        (TOKEN, 401),
        ("", 401),
    ],
)
def test_with_a_token_everybody_needs_it(make_api, peer, given, status):
    response = make_api(TOKEN, peer).get("/health", headers={"Authorization": given})
    assert (response.status_code, TOKEN in response.text) == (status, False)


def test_the_page_loads_before_its_user_has_typed_the_token(make_api):
    library = make_api(TOKEN).get("http://localhost/cvsap/static/vis-network.min.js")
    assert (library.status_code, b"vis-network" in library.content[:200]) == (200, True)


def test_the_second_token_reads_everything_and_changes_nothing(make_api, world):
    api, request = make_api(TOKEN, read_token="look"), world.request(1, [2])
    api.headers["Authorization"] = "Bearer look"
    for url in (f"/requests/{request.id}", "/topology", "http://localhost:8080/metrics"):
        assert api.get(url).status_code == 200
    for each in OPERATIONS:
        if each.method != "GET":
            refusal = api.request(each.method, each.path.format(id=request.id, ip="10.0.0.2"))
            assert (refusal.status_code, "only read" in refusal.text) == (403, True), each.name
    api.headers["Authorization"] = f"Bearer {TOKEN}"
    assert api.delete(f"/requests/{request.id}").status_code == 204

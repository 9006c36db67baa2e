import pytest
from typer.testing import CliRunner

from cvsap_ryu.cli.main import build_app


@pytest.fixture
def check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.yaml").write_text("link: []")

    def run(text, name="file"):
        (tmp_path / name).write_text(text, "utf-16")
        ran = CliRunner().invoke(build_app(), ["check", name])
        return ran.exit_code == 0, ran.output + str(ran.exception or "")

    return run


def test_valid_settings_are_listed_without_their_secrets(check):
    is_valid, output = check("[cvsap]\nTOKEN = secret1\nread_token = secret2\nworkers = 3\n")
    assert (is_valid, "workers = 3" in output, "secret" in output) == (True, True, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[cvsap]\ntokn = x", "tokn: unknown setting; did you mean 'token'?"),
        ("[cvsap]\nworkers = many", "workers"),
        ("[cvsap]\nlog_format = xml", "ryu.conf: [cvsap] log_format: Valid values are"),
        ("[cvspa]\ntoken = x", "put it in [cvsap]"),
        ("[cvsap]\nnetwork_file = bad.yaml", "network_file: bad.yaml: line 1: link: unknown"),
        ("[cvsap]\nno equals sign", "ryu.conf:2"),
    ],
)
def test_settings_that_would_stop_the_start_are_refused(check, text, message):
    is_valid, output = check(text, "ryu.conf")
    assert (is_valid, message in output) == (False, True), output


def test_a_file_of_requests_is_checked_without_a_controller(check):
    text = "requests:\n- {name: 7, mode: Multicast, root: 10.0.0.1, group: 239.1.1.1, igmp: yes}"
    assert check(text, "a.yaml") == (True, "a.yaml: a valid file of requests (requests: 1)\n")
    assert "line 2: requests[0].group" in check(text.replace("239.", "10."))[1]

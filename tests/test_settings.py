from ipaddress import IPv4Network

import pytest
from oslo_config import cfg

from cvsap_ryu.errors import InputError
from cvsap_ryu.settings import read_settings


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))

    def read(text, *flags):
        (tmp_path / "ryu.conf").write_text(text)
        conf = cfg.ConfigOpts()
        conf.register_opt(cfg.IntOpt("ofp_tcp_listen_port"))
        conf.register_opt(cfg.StrOpt("token"), group="influx")
        conf(["--config-file", str(tmp_path / "ryu.conf"), *flags])
        return read_settings(conf)

    return read


def test_defaults(read, tmp_path):
    settings = read("")
    assert (settings.state_dir, settings.token) == (tmp_path / "cvsap-ryu" / "6653", None)


def test_values_are_read_and_the_token_is_taken_as_it_stands(read):
    settings = read("[cvsap]\ntoken = a$b\nunicast = False\nigmp_groups = 239.0.0.0/8, 232.1.1.1\n")
    assert (settings.token, settings.unicast) == ("a$b", False)
    assert settings.igmp_groups == (IPv4Network("239.0.0.0/8"), IPv4Network("232.1.1.1/32"))
    assert "a$b" not in repr(settings)


@pytest.mark.parametrize(
    "line",
    [
        "tokn = x",
        "read_token = alone",
        "read_token = same\ntoken = same",
        "igmp_groups = 10.0.0.0/8",
        "igmp_groups = fd00::/8",
        "igmp_groups = x",
        "workers = 0",
        "unicast = 7",
    ],
)
def test_a_bad_setting_is_named(read, line):
    with pytest.raises(InputError, match=line.split()[0]):
        read(f"[cvsap]\n{line}\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[csvap]\ntoken = secret", r"token has no effect in \[csvap\]"),
        ("[cvsap]\ntoken = a\n[cvsap_ryu]\nworkers = 2", "workers has no effect"),
        ("[DEFAULT]\nNetwork-File = a.yaml\nverbose = 1", "network_file has no effect"),
        ("[api]\nport = 1\ntoken = secret", "token has no effect"),
        ("[cvsap]\ntoken = secret  # new", "token: a comment"),
        ("[cvsap]\ntoken =", "token: the value is empty"),
        ("[cvsap]\nnetwork_file = ''", "network_file: the value is empty"),
        ("[cvsap]\nstate_dir = here\n  token = secret", "state_dir: an indented line"),
        ("[cvsap]\ntoken = secret\ntoken = other", "given twice"),
    ],
)
def test_a_setting_that_would_not_take_effect_stops_the_start(read, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(text)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("variable", "value"),
    [("OS_CVSAP__TOKEN", ""), ("OS_CVSAP_TOKEN", "a"), ("OS_CVSAP__TOKN", "a")],
)
def test_so_does_one_in_the_environment(read, monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(InputError, match=variable):
        read("")


def test_another_app_keeps_its_own_settings(read):
    assert read("[influx]\ntoken = theirs\n[pool]\nworkers = 9\nsize = 3").token is None


def test_a_token_in_a_config_folder_counts_and_stays_out_of_the_log(read, tmp_path):
    (tmp_path / "more").mkdir()
    (tmp_path / "more" / "api.conf").write_text("[cvsap]\ntoken = secret\nunicast = no")
    settings = read("", "--config-dir", str(tmp_path / "more"))
    log = "\n".join(settings.in_force())
    assert (settings.token, "secret" in log) == ("secret", False)
    assert all(part in log for part in ("token: set", "network file: none", "unicast = false"))

from ipaddress import IPv4Network

import pytest
from oslo_config import cfg

from cvsap_ryu.errors import InputError
from cvsap_ryu.settings import read_settings


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))

    def read(text):
        (tmp_path / "ryu.conf").write_text(text)
        conf = cfg.ConfigOpts()
        conf.register_opt(cfg.IntOpt("ofp_tcp_listen_port"))
        conf(["--config-file", str(tmp_path / "ryu.conf")])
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
    ["tokn = x", "igmp_groups = 10.0.0.0/8", "igmp_groups = x", "workers = 0", "unicast = 7"],
)
def test_a_bad_setting_is_named(read, line):
    with pytest.raises(InputError, match=line.split()[0]):
        read(f"[cvsap]\n{line}\n")

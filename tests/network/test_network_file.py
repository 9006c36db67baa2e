import pytest

from cvsap_ryu.errors import InputError
from cvsap_ryu.network.network_file import load_network_file
from cvsap_ryu.network.topology import Hop, Port

TEXT = """\
version: 1
defaults: {link_cost: 2, max_flows: 100}
switches:
  - {switch: 0000000000000010, name: NO, max_flows: 5}
  - {switch: 0x02, name: Zürich, position: [8.5, 47.4]}
links:
  - &slow {from: 1, to: 2, cost: 5, capacity_mbps: 1e2}
  - {<<: *slow, from_port: 7, cost: 9}
  - {from: 2, to: 3, capacity_mbps: 010, directed: true}
hosts:
sites:
  - {switch: 2, cost: 3, capacity: 4}
"""
ALIAS_BOMB = "a0: &a0 [1,1,1,1,1,1,1,1,1,1]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 10}]\n" for n in range(12)
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "network.yaml"


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("cp1252"),
        TEXT.replace(": ", ":\N{NO-BREAK SPACE}").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("links", "Links").replace("cost", "COST").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(path, data):
    path.write_bytes(data)
    network = load_network_file(path)

    def terms(source, target):
        return network.link_terms(Hop(Port(*source), Port(*target)), speed=1000)

    assert (network.switch(16).name, network.switch(2).name) == ("NO", "Zürich")
    assert [network.entry_caps(switch) for switch in (16, 2)] == [(5, None), (100, None)]
    assert terms((1, 1), (2, 1)) == terms((2, 1), (1, 1)) == (5, 100)
    assert terms((1, 7), (2, 2)) == terms((2, 2), (1, 7)) == (9, 100)
    assert (terms((2, 3), (3, 1)), terms((3, 1), (2, 3))) == ((2, 10), (2, 1000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version: 2", "line 1: version"),
        ("hosts:\n- {host: 10.0.0.1, port: 2}", "line 2: .*both switch and port"),
        ("hosts:\n- {host: 10.0.0.1, vlan: 2}", "line 2: .*both switch and port"),
        ("hosts:\n- {host: 10.0.0.1, switch: 1, port: 0}", "line 2: .*from 1, or local"),
        ("hosts:\n- {host: 10.0.0.1, switch: 1, port: LOCAL, vlan: 4095}", "1 to 4094"),
        ("links:\n- {from: 1, to: 2}\n- {from: 1, to: 3, cost: -1}", r"line 3: links\[1\].cost"),
        ("links:\n- from: 1\n  to: 2\n  cots: 1", r"line 4: links\[0\].cots: unknown field"),
        ("links:\n- {from: 1}", r"line 2: links\[0\].to: this field is required"),
        ("links:\n- {from: 1, to: 2}\n- {from: 2, to: 1}", "listed twice"),
        ("defaults:\n  link_cost: .nan", "line 2: defaults.link_cost"),
        ("defaults:\n  link_cost: 1,5", "line 2: defaults.link_cost.*'1,5'"),
        ("defaults:\n  link_cost: yes", "line 2: defaults.link_cost"),
        ("sites: []\nsites: []", "line 2: sites is given twice"),
        ("sites:\n- {switch: Oslo}", r"line 2: sites\[0\].switch"),
        ("links: [\n{from: 1", "line 2"),
        ("defaults:\n\tlink_cost: 1", "line 2.*not tabs"),
        ("- 1", "line 1: expected fields"),
        ("a: &a [*a]", "nested too deeply"),
        pytest.param("[" * 100_000, "nest(ed too deeply|ing depth)", id="brackets"),
        pytest.param(ALIAS_BOMB, "line 6: too large.*aliases", id="aliases"),
        pytest.param("a: [" + "1," * 600_000, "too large.*500,000 values", id="values"),
        pytest.param("#" * 8_000_001, "too large.*8 MB", id="bytes"),
        ("links: []\n---\nsites: []", "line 2: a second document"),
        ("links: [*gone]", "no anchor is named 'gone'"),
        ("a: !!python/name:os.system", "line 1"),
    ],
)
def test_a_fault_is_named_with_its_line(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        load_network_file(path)


def test_delays_and_drains_follow_the_most_exact_entry(path):
    path.write_text("""
defaults: {link_delay_ms: 2}
switches: [{switch: 3, drained: true}]
links:
  - {from: 1, to: 2, delay_ms: 5, drained: true}
  - {from: 1, to: 2, from_port: 7, delay_ms: 0, drained: false}
  - {from: 1, to: 2, from_port: 8, cost: 3}
""")
    network = load_network_file(path)
    hops = [Hop(Port(2, 1), Port(1, port)) for port in (7, 8)] + [Hop(Port(2, 2), Port(3, 1))]
    assert [network.link_delay(hop) for hop in hops] == [0, 5, 2]
    assert [network.is_drained(hop) for hop in hops] == [False, True, False]
    assert [network.is_switch_drained(switch) for switch in (2, 3)] == [False, True]


def test_a_switch_is_found_by_name_id_or_number(path):
    path.write_text(
        "switches: [{switch: 1, name: Oslo}, {switch: 2, name: s1},"
        " {switch: 3, name: Bergen}, {switch: 4, name: Bergen}]"
    )
    network = load_network_file(path)
    typed = (" OSLO", "s1", "s9", "9", "0000000000000010")
    assert [network.names.find(text) for text in typed] == [1, 2, 9, 9, 16]
    assert (network.label(1), network.label(9)) == ("Oslo", "0000000000000009")
    for text, message in (("Olso", "did you mean 'Oslo'"), ("Bergen", "several switches")):
        with pytest.raises(InputError, match=message):
            network.names.find(text)

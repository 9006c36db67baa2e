import json

import pytest

from cvsap_ryu import InputError, Instance, Link, Site

STP = """33D32945 STP File, STP Format Version 1.0

SECTION Comment
Name "a path"
END

SECTION Graph
Nodes 3
Edges 2
E 1 2 4
E 2 3 0.5
END

SECTION Terminals
Terminals 2
T 3
T 1
END

EOF
"""
PATH = Instance("multicast", 3, (1,), (Site(1), Site(2)), (Link(1, 2, 4), Link(2, 3, 0.5)))


@pytest.fixture
def read(tmp_path):
    def read(text, name="file.stp", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return Instance.from_file(tmp_path / name)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("text", [STP, json.dumps(PATH.to_dict(), indent=1)], ids=["stp", "json"])
def test_encodings_and_line_ends_change_nothing(read, text, encoding):
    assert read(text.replace("\n", "\r\n"), "no-suffix", encoding) == PATH


def test_pace_files_have_no_header_and_may_hold_a_decomposition(read):
    decomposition = "SECTION Tree Decomposition\ns td 1 3 3\nb 1 1 2 3\nEND\nEOF"
    text = STP[STP.index("SECTION Graph") :].replace("EOF", decomposition)
    assert read(text.upper(), "file.gr") == PATH


def test_arcs_are_directed_and_an_edge_among_them_goes_both_ways(read):
    with pytest.warns(UserWarning, match="The fourth is not used"):
        instance = read(STP.replace("E 1 2 4", "A 1 2 4 10000").replace("T 3", "Root 1\nT 3"))
    assert (instance.directed, instance.root, instance.terminals) == (True, 1, (3,))
    assert set(instance.links) == {Link(1, 2, 4), Link(2, 3, 0.5), Link(3, 2, 0.5)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STP.replace("E 1 2 4", "E 1 2"), "line 10: cannot read"),
        (STP.replace("E 1 2 4", "E 1 2 4 200"), "line 10: '200' is one value too many for E"),
        (STP.replace("T 3", "T 3 2"), "line 16: '2' is one value too many for T"),
        (STP.replace("E 1 2 4", "E 1 2 -4"), "line 10: the cost -4"),
        (STP.replace("E 1 2 4", "E 1 9 4"), "line 10: node 9 is not from 1 to 3"),
        (STP.replace("E 1 2 4\n", ""), "2 edges are declared, but 1 are listed"),
        (STP.replace("T 1\n", ""), "2 terminals are declared"),
        (STP.replace("T 1", "TP 1 5"), "'tp' in section 'terminals' is not part"),
        (STP.replace("EOF", "SECTION MaximumDegrees\nMD 1\nEND"), "'maximumdegrees'"),
        (STP[: STP.index("T 1")], "cut short"),
        (STP[: STP.index("SECTION Terminals")], "no terminals"),
        ("", "empty"),
        ('{"mode": ', "line 1, column 10"),
        ('{"root": 1, "root": 2}', "'root' is given twice"),
        ("[" * 100_000, "nested too deeply"),
        ("[]", "expected an object"),
    ],
    ids=range(16),
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=f"bad-file: .*{message}"):
        read(text, "bad-file")

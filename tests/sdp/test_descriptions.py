import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from cvsap_ryu.cli.main import build_app
from cvsap_ryu.control.spec import BatchSpec
from cvsap_ryu.errors import InputError
from cvsap_ryu.sdp.streams import Answers, parse_description, read_description

PUBLIC = Path(__file__).parents[3] / "shared/data/sdp"
SESSION = "v=0\no=- 1 1 IN IP4 10.9.9.9\ns=Studio\nt=0 0\n"
AUDIO = "a=rtpmap:96 L24/48000/2\na=ptime:0.125\n"
PICTURE = "a=rtpmap:96 raw/90000\na=fmtp:96 sampling=YCbCr-4:2:2; width=1920; height=1080; depth=10"


def medium(group="239.1.1.1", lines=AUDIO, source="10.0.0.1", mid="a", port=5004):
    text = f"m=audio {port} RTP/AVP 96\nc=IN IP4 {group}/32\na=mid:{mid}\n{lines}\n"
    return text + (f"a=source-filter: incl IN IP4 {group} {source}\n" if source else "")


def streams(text, **answers):
    body = parse_description(SESSION + text, Answers(**answers)).body
    BatchSpec.model_validate(body)
    return [(each["root"], each["group"]) for each in body["requests"]], body.get("disjoint")


@pytest.mark.parametrize(
    ("lines", "mbps"),
    [
        (AUDIO, (36 + 58) * 8 * 8000 / 1e6),
        (AUDIO + "a=ssrc-group:DUP 1 2", 2 * (36 + 58) * 8 * 8000 / 1e6),
        (PICTURE + "; exactframerate=25; interlace", 1920 * 1080 * 20 * 25 * 1.06 / 1e6),
        (PICTURE + "\na=framerate:50", 1920 * 1080 * 20 * 50 * 1.06 / 1e6),
        ("a=rtpmap:96 jxsv/90000\nb=AS:200000", 203),
        ("a=rtpmap:96 H264/90000\nb=TIAS:4000000\na=maxprate:500", 4 + 500 * 58 * 8 / 1e6),
    ],
)
def test_the_rate_counts_whole_frames(lines, mbps):
    [request] = parse_description(SESSION + medium(lines=lines), Answers()).body["requests"]
    assert request["rate_mbps"] == pytest.approx(mbps, abs=0.002)


def test_ports_of_one_group_share_a_tree_and_a_port_of_0_is_off():
    text = SESSION + medium() + medium(port=5006) + medium("239.1.1.2", port=0)
    [request] = parse_description(text, Answers()).body["requests"]
    assert request["rate_mbps"] == 2 * 6.016


def test_a_filter_of_the_session_holds_for_its_own_group_and_for_ipv6():
    filters = "a=source-filter:incl IN IP4 239.9.9.9 10.0.0.9\n"
    filters += "a=source-filter: incl IN IP6 FF3E::8000:1 FD00::1\n"
    text = filters + "m=audio 5004 RTP/AVP 0\nc=IN IP6 ff3e:0::8000:1\n"
    assert streams(text) == ([("fd00::1", "ff3e::8000:1")], None)


def test_duplicates_are_a_pair_and_one_of_several_pairs_can_be_chosen():
    text = "a=group:DUP a b\na=group:DUP c d\n"
    text += "".join(medium(f"239.1.1.{n}", mid=mid) for n, mid in enumerate("abcd", 1))
    with pytest.raises(InputError, match="choose with --media"):
        streams(text)
    pair = [("10.0.0.1", "239.1.1.3"), ("10.0.0.1", "239.1.1.4")]
    assert streams(text, media="d") == streams(text, media="3") == (pair, "links")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (medium(source=None), "line 5: root: .* --root"),
        (medium(source="camera.example"), "line 5: root: .* --root"),
        (medium().replace("incl", "excl"), "line 5: root: .* --root"),
        (medium(lines=PICTURE), "line 5: rate_mbps: .*exactframerate.* --rate"),
        (medium(lines="b=AS:0", source=None), "--root\n.* --rate"),
        ("b=AS:900\n" + medium(lines="") + medium("239.1.1.2", lines=""), "--rate"),
        (medium("10.0.0.2"), "line 6: group: 10.0.0.2 is not a multicast"),
        (medium().replace("/32", "/32/3"), "line 6: c= gives a range"),
        (medium(lines="b=AS:fast"), "line 8: b=as: 'fast' is not a number"),
        (medium(lines=PICTURE + "; exactframerate=25/0"), "line 9: exactframerate"),
        (medium(lines="b=AS:1\nb=AS:2"), "line 9: b=as is given twice"),
        (medium(lines="width=1920"), "line 8: 'width=1920' is not a line of SDP"),
        ("a=group:DUP a b\n" + medium(), "line 5: a=group:DUP names 'b'"),
        ("", "no m= line"),
        (medium() * 65, "the limit is 64 media"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_missing_or_wrong_is_named(text, message):
    with pytest.raises(InputError, match=message):
        streams(text)


def test_check_prints_the_batch_however_the_file_was_saved(tmp_path):
    file = tmp_path / "FEED.SDP"
    file.write_text((SESSION + medium(source=None)).upper(), "utf-16", newline="\r\n")
    ran = CliRunner().invoke(build_app(), ["check", str(file), "--json", "--root", "10.0.0.7"])
    stream = {"root": "10.0.0.7", "group": "239.1.1.1", "rate_mbps": 6.016}
    assert json.loads(ran.output) == {"requests": [{"mode": "multicast", **stream, "igmp": True}]}


@pytest.mark.skipif(not PUBLIC.exists(), reason="../shared/data is absent")
@pytest.mark.parametrize(
    ("name", "roots", "payload_mbps"),
    [
        ("aes67-mcast", ["192.168.1.1"], 9.216),
        ("st2110-31", ["172.29.80.65"], 3.072),
        ("st2110-10", ["192.168.100.2", "192.168.101.2"], 1104.8),
        ("st2110-22", ["192.168.1.2"] * 2, 116),
        ("st2110-40", ["172.29.80.65"], None),
        ("st2022-6", ["172.29.80.65"], None),
        ("rfc7104_sep_dest", ["198.51.100.1"] * 2, None),
        ("rfc7104_sep_source", ["198.51.100.1", "198.51.100.2"], None),
    ],
)
def test_the_descriptions_of_sdpoker(name, roots, payload_mbps):
    file = str(PUBLIC / f"{name}.sdp")
    if payload_mbps is None:
        with pytest.raises(InputError, match="--rate"):
            read_description(file, Answers())
    body = read_description(file, Answers(rate_mbps=None if payload_mbps else 5)).body
    batch = BatchSpec.model_validate(body)
    assert [each.root for each in batch.requests] == roots
    assert bool(batch.disjoint) == (len(roots) == 2)
    assert all(1 <= each.rate_mbps / (payload_mbps or 5) < 1.16 for each in batch.requests)

"""The streams of a session description, as the body of `POST /batches`."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from cvsap_ryu.errors import InputError
from cvsap_ryu.network import addresses
from cvsap_ryu.network.fields import group_address, host_address
from cvsap_ryu.network.terms import MAX_RATE_MBPS
from cvsap_ryu.sdp.bandwidth import Rate, rate_of
from cvsap_ryu.sdp.sections import MAX_MEDIA, Line, Section, read_sections
from cvsap_ryu.textfile import read_argument, refuse_past

MAX_MEGABYTES = 1


class Answers(NamedTuple):
    """What the user says in the file's place."""

    roots: Sequence[str] = ()
    rate_mbps: float | None = None
    media: str | None = None


class Described(NamedTuple):
    body: dict[str, Any]
    """Its requests have no terminals, and so take their members from IGMP."""
    notes: list[str]


class _Stream(NamedTuple):
    medium: Section
    root: str | None
    group: str
    rate: Rate


def read_description(file: str, answers: Answers) -> Described:
    source, text = read_argument(file, MAX_MEGABYTES)
    try:
        return parse_description(text, answers)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def parse_description(text: str, answers: Answers) -> Described:
    session, everything = read_sections(text)
    media = [medium for medium in everything if _is_in_use(medium)]
    if not media:
        raise everything[0].head.fault("the port 0 turns this stream off, and there is no other")
    twins = [_twins(line, everything) for line in session.all("a=group") if _is_dup(line)]
    if answers.media is not None:
        media = _chosen(answers.media, media, twins)
    streams = [each for medium in media for each in _streams(medium, session, everything)]
    refuse_past(MAX_MEDIA, "streams", len(streams))
    streams = _answered(streams, answers)
    by_key: dict[tuple[str | None, str], list[_Stream]] = {}
    for stream in streams:  # a tree carries every port of its group
        by_key.setdefault((stream.root, stream.group), []).append(stream)
    requests = [_request(parts, answers.rate_mbps) for parts in by_key.values()]
    body: dict[str, Any] = {"requests": requests}
    duplicated = [each for each in twins if sum(medium in media for medium in each) > 1]
    duplicated += [[each] for each in media if _has_copies(each) and _count(each, streams) > 1]
    if duplicated and len(requests) > 1:
        legs = {(each.root, each.group) for each in streams if each.medium in duplicated[0]}
        if not len(legs) == len(requests) == 2:
            raise InputError(
                f"a live-live pair is a batch of two streams, and here are {len(requests)}; "
                f"choose with --media: {_choices(media)}"
            )
        body["disjoint"] = "links"
    notes = [
        f"{each['root']} to {each['group']}: {each['rate_mbps']:g} Mbit/s, "
        + ("as given" if answers.rate_mbps else "from " + "; ".join(p.rate.basis for p in parts))
        for each, parts in zip(requests, by_key.values(), strict=True)
    ]
    return Described(body, notes)


def _is_in_use(medium: Section) -> bool:
    words = medium.head.value.split()
    port = words[1].partition("/")[0] if len(words) > 3 else ""
    if not (port.isascii() and port.isdigit()):
        raise medium.head.fault("expected a line such as m=video 5004 RTP/AVP 96")
    return bool(port.strip("0"))


def _is_dup(line: Line) -> bool:
    return line.value.upper().split()[:1] == ["DUP"]


def _has_copies(medium: Section) -> bool:
    """RFC 7104 also lets one medium hold both copies, from two sources or from one."""
    return any(map(_is_dup, medium.all("a=ssrc-group")))


def _count(medium: Section, streams: list[_Stream]) -> int:
    return sum(each.medium is medium for each in streams)


def _mid(medium: Section) -> str:
    line = medium.one("a=mid")
    return line.value.casefold() if line else ""


def _kind(medium: Section) -> str:
    return medium.head.value.split()[0].casefold()


def _twins(line: Line, media: list[Section]) -> list[Section]:
    twins = []
    for mid in line.value.split()[1:]:
        found = [medium for medium in media if _mid(medium) == mid.casefold()]
        if len(found) != 1:
            raise line.fault(
                f"a=group:DUP names {mid[:40]!r}, but {len(found)} media have that mid"
            )
        twins += found
    return twins


def _choices(media: list[Section]) -> str:
    names = [_mid(each) or _kind(each) for each in media]
    return ", ".join(f"{n} ({name[:40]!r})" for n, name in enumerate(names, 1))


def _chosen(wanted: str, media: list[Section], twins: list[list[Section]]) -> list[Section]:
    """By its mid, its place or its kind. Its duplicate comes with it."""
    wanted = wanted.strip().casefold()
    found = [each for n, each in enumerate(media, 1) if wanted == str(n)]
    found = found or [each for each in media if wanted in (_mid(each), _kind(each))]
    if not found:
        raise InputError(f"--media: {wanted[:40]!r} is none of {_choices(media)}")
    found += [each for pair in twins if any(one in found for one in pair) for each in pair]
    return [each for each in media if each in found]


def _streams(medium: Section, session: Section, media: list[Section]) -> list[_Stream]:
    group = _group(medium, session)
    rate = rate_of(medium, session, len(media) == 1, addresses.family(group))
    sources = _sources(medium, group) or _sources(session, group)
    if _has_copies(medium) and len(sources) < 2 and rate.bits_per_second:
        rate = Rate(2 * rate.bits_per_second, f"{rate.basis}, sent twice")
    return [_Stream(medium, source, group, rate) for source in sources or [None]]


def _group(medium: Section, session: Section) -> str:
    line = medium.one("c") or session.one("c")
    if line is None:
        raise medium.head.fault("no c= line gives this stream's group")
    words = line.value.upper().split()
    if len(words) != 3 or words[:2] not in (["IN", "IP4"], ["IN", "IP6"]):
        raise line.fault("expected a line such as c=IN IP4 239.1.1.1/32")
    address, *more = words[2].split("/")
    if more[words[1] == "IP4" :] not in ([], ["1"]):  # only IPv4 has a TTL before the count
        raise line.fault("c= gives a range of groups; describe each in a medium of its own")
    try:
        return group_address(address.lower())
    except ValueError as error:
        raise line.fault(f"group: {error}") from None


def _sources(section: Section, group: str) -> list[str | None]:
    """Those of RFC 4570's filters. None stands for a host's name, which we do not resolve."""
    sources: list[str | None] = []
    for line in section.all("a=source-filter"):
        words = line.value.lower().split()
        if len(words) < 5 or words[0] not in ("incl", "excl") or words[1] != "in":
            raise line.fault("expected a=source-filter: incl IN IP4 GROUP SOURCE")
        try:
            address = words[3].partition("/")[0]
            if words[0] == "incl" and (address == "*" or addresses.canonical(address) == group):
                sources += [None if _is_name(each) else host_address(each) for each in words[4:]]
        except ValueError as error:
            raise line.fault(f"a=source-filter: {error}") from None
    return list(dict.fromkeys(sources))


def _is_name(source: str) -> bool:
    return ":" not in source and source[-1].isalpha()


def _answered(streams: list[_Stream], answers: Answers) -> list[_Stream]:
    """Everything that is missing is asked for at once."""
    try:
        roots, questions = [host_address(each.strip()) for each in answers.roots], []
    except ValueError as error:
        raise InputError(f"--root: {error}") from None
    places = {(each.root, each.group) for each in streams}
    if len(roots) == 1 and len(places) == len({each.group for each in streams}):
        roots = roots * len(streams)
    if roots and len(roots) != len(streams):
        raise InputError(f"--root: give the senders of all {len(streams)} streams, with commas")
    if roots:
        streams = [each._replace(root=root) for each, root in zip(streams, roots, strict=True)]
    for medium, root, group, rate in streams:
        where = f"line {medium.head.number}"
        if root is None:  # o= names whoever wrote the description, who need not be the sender
            questions.append(
                f"{where}: root: no a=source-filter gives the address of the source of {group}; "
                "give it with --root"
            )
        elif addresses.family(root) != addresses.family(group):
            questions.append(f"{where}: root: {root} and {group} are not of one IP version")
        if rate.bits_per_second is None and answers.rate_mbps is None:
            questions.append(f"{where}: rate_mbps: {rate.basis}; give the rate with --rate")
    if questions:
        raise InputError("\n".join(dict.fromkeys(questions)))
    return streams


def _request(parts: list[_Stream], mbps: float | None) -> dict[str, Any]:
    if mbps is None:
        mbps = math.ceil(sum(each.rate.bits_per_second or 0 for each in parts) / 1000) / 1000
    medium, root, group, _ = parts[0]
    if not 0 < mbps <= MAX_RATE_MBPS:
        raise medium.head.fault(f"rate_mbps: {mbps:g} is not between 0 and {MAX_RATE_MBPS:,}")
    return {"mode": "multicast", "root": root, "group": group, "rate_mbps": mbps, "igmp": True}

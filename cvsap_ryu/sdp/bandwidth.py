"""The average rate of a medium, in whole Ethernet frames, as the switches count them."""

import math
import re
from typing import NamedTuple

from cvsap_ryu.sdp.sections import Line, Section

_ETHERNET_BYTES = 18
_UDP_AND_RTP_BYTES = 20
_IP_BYTES = {4: 20, 6: 40}
_RAW_VIDEO_HEADER_BYTES = 14  # RFC 4175: the sequence number's upper half, and two rows
# No description gives the size of its packets. Senders fill them with 1,200 to 1,440 bytes.
_USUAL_PAYLOAD_BYTES = 1200
_FEWEST_PACKETS_A_SECOND = 50
_AES67_PACKET_MS, _TELEPHONE_PACKET_MS = 1, 20

_SAMPLE_BITS = {"l8": 8, "l16": 16, "l20": 20, "l24": 24, "am824": 32, "pcma": 8, "pcmu": 8}
_STATIC_TYPES = {"0": "PCMU/8000", "8": "PCMA/8000", "10": "L16/44100/2", "11": "L16/44100"}
_SAMPLES_A_PIXEL = {"4:4:4": 3, "4:2:2": 2, "4:2:0": 1.5, "4:1:1": 1.5, "key": 1}
_SAMPLES_A_PIXEL |= {"rgb": 3, "bgr": 3, "xyz": 3, "rgba": 4, "bgra": 4}
_NUMBER = r"[0-9]{1,12}(?:\.[0-9]{1,20})?"
_SDI_RATES = "SD takes 285M, HD 1.57G and 3G-SDI 3.13G"


class Rate(NamedTuple):
    bits_per_second: float | None
    basis: str
    """Where the figure is from, or else what is missing."""


def rate_of(medium: Section, session: Section, is_alone: bool, family: int) -> Rate:
    """The session's `b=` is for all media together, so it counts only for one that is alone."""
    headers = _ETHERNET_BYTES + _IP_BYTES[family] + _UDP_AND_RTP_BYTES
    is_ffmpeg = any("libavformat" in line.value.lower() for line in session.all("a=tool"))
    stated = _stated(medium, headers, is_ffmpeg)
    if stated is None and is_alone:
        stated = _stated(session, headers, is_ffmpeg)
    kinds = medium.head.value.split()[3:]
    rates = [_Format(medium, session, kind, headers).rate(bool(stated)) for kind in kinds]
    if unknown := [rate for rate in rates if rate.bits_per_second is None]:
        return stated or unknown[0]
    return max([*rates, *filter(None, [stated])], key=lambda rate: rate.bits_per_second or 0)


def _stated(section: Section, headers: int, is_ffmpeg: bool) -> Rate | None:
    def with_headers(payload: float, packets: float | None) -> float:
        usual = max(payload / 8 / _USUAL_PAYLOAD_BYTES, _FEWEST_PACKETS_A_SECOND)
        return payload + 8 * headers * (packets or usual)

    packet_ms = _figure(section, "a=ptime")
    packets = _figure(section, "a=maxprate") or (packet_ms and 1000 / packet_ms)
    if payload := _figure(section, "b=tias"):
        return Rate(with_headers(payload, packets), "b=TIAS and the packets' headers")
    if not (kilobits := _figure(section, "b=as")):
        return None
    if is_ffmpeg:  # it writes the codec's rate, where RFC 3550 counts IP's headers too
        return Rate(with_headers(1000 * kilobits, packets), "b=AS and the packets' headers")
    framing = 8 * _ETHERNET_BYTES * (packets or 1000 * kilobits / 8 / _USUAL_PAYLOAD_BYTES)
    return Rate(1000 * kilobits + framing, "b=AS and Ethernet's headers")


def _figure(section: Section, key: str) -> float | None:
    line = section.one(key)
    return None if line is None else _number(line, key, line.value)


def _number(line: Line, name: str, text: str) -> float:
    """It may be a fraction, as 60000/1001 is."""
    found = re.fullmatch(f"({_NUMBER})(?:/({_NUMBER}))?", text.strip())
    if not found or not float(found[2] or 1):
        raise line.fault(f"{name}: {text[:40]!r} is not a number")
    return float(found[1]) / float(found[2] or 1)


class _Format:
    """One of the payload types that an `m=` line lists."""

    def __init__(self, medium: Section, session: Section, kind: str, headers: int) -> None:
        self._medium, self._session, self._kind, self._headers = medium, session, kind, headers

    def rate(self, has_bandwidth: bool) -> Rate:
        static = Line(self._medium.head.number, _STATIC_TYPES.get(self._kind, ""))
        rtpmap = self._attribute("a=rtpmap") or static
        encoding = rtpmap.value.partition("/")[0].strip().lower()
        if encoding in _SAMPLE_BITS:
            return self._audio(rtpmap, encoding, has_bandwidth)
        if encoding == "raw":
            return self._video()
        if encoding == "smpte2022-6":
            return Rate(None, f"ST 2022-6 does not say which SDI it carries ({_SDI_RATES})")
        return Rate(None, f"{encoding[:40] or 'its format'} has no fixed rate, and b=AS is missing")

    def _attribute(self, key: str) -> Line | None:
        parts = ((line.number, *line.value.partition(" ")) for line in self._medium.all(key))
        own = [Line(number, rest) for number, kind, _, rest in parts if kind == self._kind]
        return Section(self._medium.head, {key: own}).one(key)

    def _figure(self, key: str) -> float | None:
        return _figure(self._medium, key) or _figure(self._session, key)

    def _audio(self, rtpmap: Line, encoding: str, has_bandwidth: bool) -> Rate:
        found = re.fullmatch(r"\w+/([1-9][0-9]{0,8})(?:/([1-9][0-9]{0,4}))?", rtpmap.value)
        if not found:
            raise rtpmap.fault("a=rtpmap: expected a format such as L24/48000/2")
        payload = _SAMPLE_BITS[encoding] * int(found[1]) * int(found[2] or 1)
        packet_ms = self._figure("a=ptime")
        if not packet_ms and has_bandwidth:
            return Rate(payload, rtpmap.value)
        usual = _TELEPHONE_PACKET_MS if encoding.startswith("pcm") else _AES67_PACKET_MS
        packets = max(1000 / (packet_ms or usual), payload / 8 / (1500 - self._headers))
        basis = f"{rtpmap.value} in packets of {packet_ms or usual:g} ms"
        basis += "" if packet_ms else ", the standard's default"
        return Rate(payload + 8 * self._headers * packets, basis)

    def _video(self) -> Rate:
        fmtp = self._attribute("a=fmtp") or Line(self._medium.head.number, "")
        given = dict(re.findall(r"\b(\w{1,40}) ?= ?([^; ]+)", fmtp.value.lower()))
        if "depth" in given:
            given["depth"] = given["depth"].removesuffix("f")
        names = ("width", "height", "depth", "exactframerate")
        figures = {name: _number(fmtp, name, given.get(name, "0")) for name in names}
        figures["exactframerate"] = figures["exactframerate"] or self._figure("a=framerate") or 0
        figures["sampling"] = _SAMPLES_A_PIXEL.get(given.get("sampling", "").split("-")[-1], 0)
        if missing := [name for name, figure in figures.items() if not figure]:
            return Rate(None, f"a=fmtp gives no usable {', '.join(missing)}")
        overhead = (self._headers + _RAW_VIDEO_HEADER_BYTES) / _USUAL_PAYLOAD_BYTES
        basis = "raw video of {width:g} x {height:g} at {exactframerate:.4g} frames a second"
        return Rate(math.prod(figures.values()) * (1 + overhead), basis.format(**figures))

"""Reading text files however an editor or a spreadsheet saved them."""

import codecs
import os
import re
import sys
from typing import BinaryIO

from cvsap_ryu.errors import InputError

MAX_MEGABYTES = 64

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = (
    (rb"\x1f\x8b", "a gzip archive", "unpack it first"),
    (rb"\xfd7zXZ", "an xz archive", "unpack it first"),
    (rb"BZh\d1AY", "a bzip2 archive", "unpack it first"),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", "unpack it first"),
    (rb".{257}ustar[\0 ][0 ]", "a tar archive", "unpack it first"),
    (rb"PK\x03\x04", "a ZIP archive or an Excel workbook", "unpack it, or save it as CSV"),
    (rb"\xd0\xcf\x11\xe0", "an Excel or other Office file", "save it as CSV"),
    (rb"PAR1\x15", "a Parquet table", "save it as CSV"),
    (rb"\x93NUMPY", "a NumPy array", "write its links as CSV"),
    (rb"\x80[\x02-\x05]", "a Python pickle", "write the graph as GraphML"),
    (rb"SQLite format 3", "an SQLite database", "export its links as CSV"),
    (rb"%PDF-", "a PDF document", "give the data behind it"),
    (rb"\x89PNG|\xff\xd8\xff", "a PNG or JPEG picture", "give the data behind it"),
)
# Western text has its accents among plain letters, and none that pair up as UTF-8 would.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2-\xdf][\x80-\xbf]|\xe2[\x80-\xbf]{2}")


def read_bytes(path: str | os.PathLike[str], megabytes: int = MAX_MEGABYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            return read_stream(file, str(path), megabytes)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_stream(stream: BinaryIO, source: str, megabytes: int = MAX_MEGABYTES) -> bytes:
    """Counts as it reads, since a pipe or a device does not tell its size."""
    data = bytearray()
    while piece := stream.read(2**20):
        data += piece
        if len(data) > megabytes * 10**6:
            raise InputError(f"{source}: too large: the limit for such a file is {megabytes} MB")
    return bytes(data)


def read_text(path: str | os.PathLike[str], megabytes: int = MAX_MEGABYTES) -> str:
    """The file's text, with `\\n` line ends and no byte-order mark."""
    return decode(read_bytes(path, megabytes), str(path))


def read_argument(file: str, megabytes: int = MAX_MEGABYTES) -> tuple[str, str]:
    """What to call a command's file in a message, and its text. `-` is standard input."""
    if file != "-":
        return file, read_text(file, megabytes)
    source = "standard input"
    return source, decode(read_stream(sys.stdin.buffer, source, megabytes), source)


def refuse_past(limit: int, what: str, count: int) -> None:
    """For a count that is quick to take, before a parser makes an object of each."""
    if count > limit:
        raise InputError(f"too large: the limit is {limit:,} {what}")


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8 or Windows-1252."""
    for signature, name, advice in _BINARY_FORMATS:
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"{source}: this is {name}, not text; {advice}")
    encoding = _evident_encoding(data) or encoding
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}: line {line}: byte {data[error.start]:#04x} is not valid text; "
            "save the file as UTF-8"
        ) from None
    except LookupError:
        raise InputError(f"{source}: unknown encoding {encoding!r}") from None
    if "\0" in text:
        raise InputError(f"{source}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Every format that we read opens in ASCII, which UTF-16 pads with a zero byte.
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def _decode_unmarked(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Another script's code page, or damaged UTF-8, would come out as nonsense.
        if _NOT_WESTERN.search(data):
            raise
        return data.decode("cp1252")

import pytest

from cvsap_ryu.errors import InputError
from cvsap_ryu.textfile import decode

WESTERN = "name: São Gonçalo\ncost: 5 €\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(encoding, line_end):
    assert decode(WESTERN.replace("\n", line_end).encode(encoding), "file") == WESTERN


@pytest.mark.parametrize(
    "line", ["Москва".encode("cp1251"), "北京".encode("gbk"), "Zürich Gen".encode() + b"\xe8ve"]
)
def test_what_would_be_misread_is_refused_with_its_line(line):
    with pytest.raises(InputError, match=r"file: line 2: .* save the file as UTF-8"):
        decode(b"first\n" + line, "file")

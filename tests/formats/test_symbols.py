"""Symbol tables, whose plain form has a reader of its own."""

import pytest

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.symbols import read_symbols

WANTED = {"<eps>": 0, "caf\xe9\xa0au": 1, "7": 2}
PLAIN = "".join(f"{symbol} {number}\n" for symbol, number in WANTED.items())


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN[:-1],
        "\ufeff" + PLAIN,
        PLAIN + "\n",
        PLAIN.replace(" ", "\t"),
        PLAIN.replace("\n", "\r\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_every_form_gives_the_same_table(tmp_path, text, encoding):
    (path := tmp_path / "words.txt").write_bytes(text.encode(encoding))
    assert read_symbols(path) == WANTED


@pytest.mark.parametrize("line", ["7 3", "new 2", "new", "new 3 4", "new -3", "new 1234567890"])
def test_a_faulty_line_is_named(tmp_path, line):
    (path := tmp_path / "words.txt").write_bytes(f"{PLAIN}{line}\n".encode())
    with pytest.raises(BoostkitError, match="line 4"):
        read_symbols(path)

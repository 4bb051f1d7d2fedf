"""Tables, specifiers, pipes and text files, as users bring them."""

import codecs
import gzip
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from format_samples import SINGLE_KINDS, TABLE_KINDS, plain, sample

from boostkit import BoostkitError, read_object, read_table, write_object, write_table
from boostkit.formats import text
from boostkit.formats.kaldi.objects import value_bytes
from boostkit.formats.kaldi.tables import TableWriter

MATRIX = np.arange(40, dtype=np.float32).reshape(10, 4)
SAVED = {
    "crlf": lambda s: s.replace("\n", "\r\n").encode(),
    "cr": lambda s: s.replace("\n", "\r").encode(),
    "bom": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda s: codecs.BOM_UTF16_BE + s.encode("utf-16-be"),
    "utf-16-unmarked": lambda s: s.encode("utf-16-le"),
    "utf-32": lambda s: s.encode("utf-32"),
    "tabs": lambda s: s.replace(" ", "\t").encode(),
    "blank-lines": lambda s: f"\n{s}\n\n".encode(),
    "gzip": lambda s: gzip.compress(s.encode()),
}


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(specifier, kind=None):
    return {key: plain(value) for key, value in read_table(specifier, kind)}


def entry(line, kind=None):
    Path("x.scp").write_text(f"\nu {line}\n")
    return table("scp:x.scp", kind)["u"]


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
@pytest.mark.parametrize("name", ["a.ark", "a.ark.gz", "my data/a:1.ark"])
@pytest.mark.parametrize(
    ("part", "wanted"),
    [
        ("", MATRIX),
        ("[3:5]", MATRIX[3:6]),
        ("[0:9,1:2]", MATRIX[:, 1:3]),
        ("[:,1:2]", MATRIX[:, 1:3]),
    ],
)
def test_offsets_and_ranges_count_both_ends(flags, name, part, wanted):
    offsets = write_table(f"{flags}:{name}", {"first": -MATRIX, "u": MATRIX})
    assert entry(f"{name}:{offsets['u']}{part}") == wanted.tolist()


@pytest.mark.parametrize("name", ["a.ark", "a.ark.gz"])
def test_script_entries_come_in_any_order(name):
    items = {f"u{n}": np.full((900, 4), n, np.float32) for n in range(5)}
    write_table(f"ark,scp:{name},a.scp", items)
    Path("a.scp").write_text("\n".join(Path("a.scp").read_text().splitlines()[::-1]))
    assert plain(list(read_table("a.scp"))) == plain(list(items.items()))[::-1]


def test_a_row_range_up_to_three_past_the_end_is_clipped(caplog):
    write_table("a.ark", {"u": MATRIX})
    assert entry("a.ark:2[8:12]") == MATRIX[8:].tolist()
    assert "line 2" in caplog.text and "clipped" in caplog.text


@pytest.mark.parametrize("part", ["[8:13]", "[10:11]", "[5:3]", "[:,0:4]", "[1]", "[]", "[:,:,:]"])
def test_other_ranges_are_errors(part):
    write_table("a.ark", {"u": MATRIX})
    with pytest.raises(BoostkitError, match=r"x.scp: line 2, key u: .*range"):
        entry(f"a.ark:2{part}")


@pytest.mark.parametrize("name", ["a.ark", "a.ark.gz"])
@pytest.mark.parametrize("offset", [0, 3, 20, 10**6, 10**17])
def test_a_wrong_offset_is_an_error(name, offset):
    write_table(name, {"u": MATRIX})
    with pytest.raises(BoostkitError, match="line 2, key u"):
        entry(f"{name}:{offset}", "matrix")


def test_an_offset_into_cut_gzip_data_is_an_error():
    offsets = write_table("a.gz", {key: np.random.default_rng(0).random(9000) for key in "ab"})
    Path("a.gz").write_bytes(Path("a.gz").read_bytes()[:20000])
    with pytest.raises(BoostkitError, match=r"key u: .*gzip data is cut short"):
        entry(f"a.gz:{offsets['b']}")


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
@pytest.mark.parametrize("kind", sorted(set(TABLE_KINDS) - {"words"}))
def test_an_entry_that_is_a_whole_archive_lacks_its_offset(flags, kind):
    write_table(f"{flags}:u1.ark", {"u1": sample(kind)})
    with pytest.raises(BoostkitError, match=r"line 2.*byte offset is missing"):
        entry("u1.ark", kind)


def test_entries_can_be_files_and_commands():
    write_object("m", MATRIX)
    assert entry("m") == entry("cat m |") == MATRIX.tolist()
    assert entry("cat m |[1:1]") == MATRIX[1:2].tolist()
    with pytest.raises(BoostkitError, match="it is empty"):
        entry("true |")


@pytest.mark.parametrize(
    ("rows", "method", "tag"),
    [
        (8, "auto", b"CM2"),
        (9, "auto", b"CM"),
        (1, "cm", b"CM"),
        (200, "cm", b"CM"),
        (9, "cm3", b"CM3"),
    ],
)
def test_compressed_forms_read(rows, method, tag):
    matrix = np.random.default_rng(0).uniform(-1, 1, (rows, 5))
    write_table("a.ark", {"u": matrix}, compress=method)
    assert Path("a.ark").read_bytes().startswith(b"u \0B" + tag + b" ")
    np.testing.assert_allclose(table("a.ark")["u"], matrix, atol=2e-5 if tag == b"CM2" else 0.01)


def test_an_empty_compressed_matrix_reads_as_kaldi_writes_it():
    Path("a.ark").write_bytes(b"a \0BCM " + bytes(20) + b"b " + value_bytes(MATRIX))
    assert table("a.ark") == {"a": [], "b": MATRIX.tolist()}


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("kind", ["matrix", "vector", *SINGLE_KINDS])
def test_a_table_reader_says_that_a_file_is_a_single_object(kind, binary):
    write_object("cmvn.ark", sample(kind), binary=binary)
    with pytest.raises(BoostkitError, match=r"cmvn.ark: .*single object"):
        table("ark:cmvn.ark")


def test_an_object_reader_says_that_a_file_is_a_table():
    write_table("a.ark", {"u": MATRIX})
    with pytest.raises(BoostkitError, match="this is a table"):
        read_object("a.ark")


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
@pytest.mark.parametrize("wanted", ["matrix", "vector", "int-vector", "lattice"])
@pytest.mark.parametrize("stored", ["matrix", "vector", "int-vector", "lattice", "posterior"])
def test_the_wrong_type_is_an_error_that_names_both(flags, stored, wanted):
    write_table(f"{flags}:a.ark", {"u": sample(stored)})
    if stored != wanted:
        names = [kind.replace("int-", "integer ") for kind in (stored, wanted)]
        with pytest.raises(BoostkitError, match="key u.* holds an? {}, but an? {} ".format(*names)):
            table("a.ark", wanted)


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ("a 3\nb 2.5\n", {"a": 3, "b": 2.5}),
        ("a 1 2\nb two\n", {"a": ["1", "2"], "b": ["two"]}),
        ("a\nb [noise] x", {"a": [], "b": ["[noise]", "x"]}),
        ("1 \n2 3 4\n", {"1": [], "2": [3, 4]}),
        ("a 98\nb 68", {"a": [98], "b": [68]}),
        ("a [1 2;3 4]", {"a": [[1, 2], [3, 4]]}),
        ("a [ 1 2\n 3 4 ]", {"a": [[1, 2], [3, 4]]}),
        ("a [ 7 0.5 ] \n", {"a": [[0, 1], [7], [0.5]]}),
        ("", {}),
    ],
)
def test_the_type_of_typed_text_is_found(content, wanted):
    Path("a").write_text(content)
    assert table("a") == wanted


@pytest.mark.parametrize("content", ["a [\n 1 2\n 3 ]\n", "a [\n 1,5 2 ]\n", "a [\n 1_0 ]\n"])
def test_malformed_text_matrices_are_errors(content):
    Path("a").write_text(content)
    with pytest.raises(BoostkitError, match="key a"):
        table("a")


@pytest.mark.parametrize("key", ["", "a b", "a\tb", "a\n", "a\0", "k" * 5000, 7, None])
def test_a_bad_key_is_refused_before_any_byte(key, capfdbinary):
    for specifier in ("ark:-", "ark,scp:a.ark,a.scp"):
        with pytest.raises(BoostkitError, match="the key"):
            write_table(specifier, [(key, MATRIX)])
    assert not capfdbinary.readouterr().out and not os.listdir()


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
@pytest.mark.parametrize("kind", sorted(set(TABLE_KINDS) - {"words"}))
def test_an_archive_cut_at_any_byte_is_an_error_unless_its_entries_are_whole(flags, kind):
    items = [(f"u{seed}", sample(kind, seed)) for seed in (2, 3)]
    first_end = write_table(f"{flags}:a", items)["u3"] - len("u3 ")
    data = Path("a").read_bytes()
    for size in range(1, len(data)):
        Path("cut").write_bytes(data[:size])
        try:
            found = list(read_table("cut", kind))
        except BoostkitError as error:
            assert size < first_end + 3 or "key u3 at byte" in str(error)
            continue
        end = first_end if len(found) == 1 else len(data)
        assert plain(found) == plain(items[: len(found)])
        assert size <= end and not data[size:end].strip()


def test_gzip_cut_at_any_byte_is_an_error():
    write_table("a.gz", {"u": MATRIX, "v": MATRIX})
    data = Path("a.gz").read_bytes()
    for size in range(1, len(data)):
        Path("cut").write_bytes(data[:size])
        with pytest.raises(BoostkitError):
            table("cut")


def test_the_permissive_flag_turns_damage_into_a_warning(caplog):
    write_table("ark,scp:a.ark,a.scp", {"u": MATRIX, "v": MATRIX})
    os.truncate("a.ark", 200)
    assert list(table("ark,p:a.ark")) == list(table("scp,p:a.scp")) == ["u"]
    assert caplog.text.count("key v") == 2


@pytest.mark.parametrize("saved", SAVED)
def test_text_archives_and_objects_read_however_an_editor_saved_them(saved):
    for kind in sorted(set(TABLE_KINDS) - {"words"}):
        write_table("ark,t:a", {"é": sample(kind, 1), "v": sample(kind, 2)})
        Path("b").write_bytes(SAVED[saved](Path("a").read_text("utf-8")))
        assert table("b") == table("b", kind) == table("a")
    for kind in (*SINGLE_KINDS, "matrix", "fst"):
        Path("b").write_bytes(SAVED[saved](value_bytes(sample(kind), binary=False).decode()))
        assert plain(read_object("b")) == plain(sample(kind))


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("end", ["", "\n", " \n\n"])
def test_text_files_read_however_an_editor_saved_them(saved, end):
    Path("text").write_bytes(SAVED[saved](f"u2 naïve 中文\n\nu1\nu3 a\u00a0b{end}"))
    wanted = {"u2": ["naïve", "中文"], "u1": [], "u3": ["a\u00a0b"]}
    assert text.read_transcripts("text") == table("ark:text") == wanted
    write_table("a.ark", {"u": MATRIX})
    Path("a.scp").write_bytes(SAVED[saved](f"u a.ark:2{end}"))
    assert table("a.scp") == {"u": MATRIX.tolist()}


@pytest.mark.parametrize(
    ("words", "encoding"), [("voilà ça\u00a0va", "latin-1"), ("你好 厖", "gbk")]
)
def test_legacy_encodings_pass_through_and_output_is_in_byte_order(words, encoding):
    lines = [f"{key} {words}\n".encode(encoding) for key in ("b", "a_1", "B", words[-1], "a-1")]
    lines = sorted(set(lines), reverse=True)
    Path("text").write_bytes(b"".join(lines))
    text.write_keyed("copy", text.read_transcripts("text"))
    assert Path("copy").read_bytes() == b"".join(sorted(lines))


@pytest.mark.parametrize(
    "command",
    ["gunzip -c missing.gz | cat", "cat a.ark missing.gz", "head -c 30 a.ark; cat missing.gz"],
)
def test_a_failed_command_is_an_error_with_its_message(command):
    write_table("a.ark", {"u": MATRIX})
    with pytest.raises(BoostkitError, match="No such file") as caught:
        table(f"ark:{command} |")
    assert command in str(caught.value)


def test_closing_an_output_pipe_waits_and_checks_its_status():
    write_table("ark:| sleep 0.2; cat > o.ark", {"u": MATRIX})
    assert table("o.ark") == {"u": MATRIX.tolist()}
    with pytest.raises(BoostkitError, match="status 3: late"):
        write_table("ark:| cat > /dev/null; echo late >&2; exit 3", {"u": MATRIX})
    with pytest.raises(BoostkitError, match="stopped reading"):
        write_table("ark:| true", {"u": np.zeros(10**6)})


def test_leaving_a_table_early_ends_its_command():
    write_table("a.ark", {"u": MATRIX})
    entries = read_table("ark:echo $$ > pid; while cat a.ark; do :; done |")
    next(entries)
    entries.close()
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("pid").read_text()), 0)


@pytest.mark.parametrize(
    "arguments",
    [("ark:touch ran |", "ark:o"), ("scp:x.scp", "ark:o"), ("a.ark", "ark:| touch ran")],
)
def test_no_pipes_refuses_every_command(cli, arguments):
    write_table("a.ark", {"u": MATRIX})
    Path("x.scp").write_text("u touch ran |\n")
    status, _, err = cli("copy_table", "--no-pipes", *arguments)
    assert status == 1 and "--no-pipes" in err
    assert sorted(os.listdir()) == ["a.ark", "x.scp"]


def test_a_path_object_is_never_a_command():
    write_table(Path("touch ran |"), {"u": MATRIX})
    assert table(Path("touch ran |")) == {"u": MATRIX.tolist()}


@pytest.mark.parametrize(
    "specifier", ["ark:", "ark,x:a", "scp:a", "ark,scp:a", "ark,scp:a,a", "scp,ark:a,b", ""]
)
def test_malformed_output_specifiers_are_refused(specifier):
    with pytest.raises(BoostkitError):
        write_table(specifier, {"u": MATRIX})
    assert not os.listdir()


def test_links_are_read_and_written_through():
    os.mkdir("storage")
    os.symlink("storage/a.ark", "a.ark")
    with pytest.raises(BoostkitError, match=r"link to storage/a.ark, which does not exist"):
        table("a.ark")
    for matrix in (MATRIX, -MATRIX):
        write_table("ark,scp:a.ark,a.scp", {"u": matrix})
        assert table("a.scp") == table("storage/a.ark") == {"u": matrix.tolist()}
    assert os.path.islink("a.ark")


def test_a_failed_write_keeps_the_old_files_and_adds_none():
    write_table("ark,scp:a.ark,a.scp", {"old": MATRIX})
    with pytest.raises(KeyboardInterrupt), TableWriter("ark,scp:a.ark,a.scp") as writer:
        writer.write("new", MATRIX)
        raise KeyboardInterrupt
    assert sorted(os.listdir()) == ["a.ark", "a.scp"] and list(table("a.scp")) == ["old"]


@pytest.mark.parametrize("archive", ["a.ark", "a" * 200])  # the archive fails, or the script
def test_a_full_disk_leaves_nothing(archive):
    code = f"""
import resource, numpy, boostkit
write, size = boostkit.write_table, {1000 if archive == "a.ark" else 1}
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
write("ark,scp:{archive},a.scp", [(str(n), numpy.ones(size)) for n in range(10)])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "BoostkitError" in done.stderr and "cannot write it" in done.stderr
    assert not os.listdir()

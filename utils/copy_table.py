#!/usr/bin/env python3
"""Convert a table or object between binary, text and compressed form.

It finds the stored type itself. A table's form is set by its specifier (ark: or ark,t:), and a
single object's by --binary. Compressed matrices are expanded unless --compress is given.

Example:
  utils/copy_table.py 'ark:gunzip -c exp/tri2b_ali/ali.1.gz |' ark,t:-
  utils/copy_table.py --compress true scp:data/train/feats.scp ark,scp:feats.ark,feats.scp
  utils/copy_table.py --binary false exp/tri2b/final.mdl final.txt
"""

import contextlib
import dataclasses
import itertools
import logging

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi import objects
from boostkit.formats.kaldi.sources import read_any
from boostkit.formats.kaldi.tables import TableWriter, parse_specifier
from boostkit.formats.kaldi.values import compressed
from boostkit.options import Options, option

TASK = "Inspect"

log = logging.getLogger("boostkit.copy_table")

_KALDI_METHODS = {"1": "auto", "2": "cm", "3": "cm2", "5": "cm3"}


@dataclasses.dataclass(frozen=True)
class CopyOptions(Options):
    """How to read and what to write."""

    binary: bool = option(True, "false writes text, as the 't' of a specifier does")
    compress: bool = option(False, "store matrices in one or two bytes per value (lossy)")
    compression_method: str = option(
        "auto",
        "how to compress, by name or by Kaldi's number",
        choices=(*compressed.METHODS, *_KALDI_METHODS),
    )
    type: str = option(
        "", "the stored type, where the data leaves it open", choices=("", *objects.KINDS)
    )


def main(rspecifier: str, wspecifier: str, *, opts: CopyOptions) -> int:
    flags, name = parse_specifier(wspecifier, writing=True)
    binary = opts.binary and "t" not in flags
    method = _KALDI_METHODS.get(opts.compression_method, opts.compression_method)
    compress = method if opts.compress or opts.compression_method != "auto" else ""
    if compress and not binary:
        raise BoostkitError("text has no compressed form. Write binary, or a file named *.gz.")

    with contextlib.closing(read_any(rspecifier, opts.type or None)) as entries:
        first = list(itertools.islice(entries, 1))
        if compress and first and (kind := objects.kind_of(first[0][1])) != "matrix":
            raise BoostkitError(f"{rspecifier} is of type {kind}, but only matrices compress.")
        if first and first[0][0] is None:
            if "scp" in flags:
                raise BoostkitError(
                    f"{rspecifier} is a single object, with no key for an scp file."
                )
            list(entries)  # a command that fails after its output must stop the copy
            objects.write_object(name, first[0][1], binary=binary, compress=compress)
            return 1
        form = ",".join(flags if binary else [*flags, "t"])
        with TableWriter(f"{form}:{name}", compress=compress) as writer:
            count = 0
            for key, value in itertools.chain(first, entries):
                writer.write(str(key), value)
                count += 1
    log.log(logging.INFO if count else logging.WARNING, "copied %d entries.", count)
    return count


if __name__ == "__main__":
    run(main)

#!/usr/bin/env python3
"""Copy a lang directory and add an ARPA language model as G.fst.

ARPA may be gzipped. N-grams with words that LANG lacks are left out. LEXICON is there to match
Kaldi's arguments and is not read: Kaldi looks in it for words without phones, which prepare-lang
refuses. OUT may be LANG itself.

With --units, the model is estimated from a data directory or plain text, given in place of ARPA.
Pieces and letters can spell words that the lexicon lacks.

Example:
  boostkit format-lm data/lang data/local/lm.arpa.gz data/local/dict/lexicon.txt data/lang_test
  boostkit format-lm --units pieces data/lang data/train data/local/dict/lexicon.txt data/lang_test
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.pipeline.prepare.language_model import format_lm
from boostkit.pipeline.prepare.units.language import UnitOptions, build_language

TASK = "Prepare"


def main(lang: Path, arpa: Path, lexicon: Path, out: Path, *, options: UnitOptions) -> Path:
    if options.units:
        build_language(lang, arpa, out, options)
    elif options != UnitOptions():
        raise BoostkitError("--order, --text and --dev are for an estimated model. Add --units.")
    else:
        format_lm(lang, arpa, out)
    return out


if __name__ == "__main__":
    run(main)

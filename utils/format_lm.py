#!/usr/bin/env python3
"""Copy a lang directory and add an ARPA language model as G.fst.

ARPA may be gzipped. N-grams with words that LANG lacks are left out. LEXICON is there to match
Kaldi's arguments and is not read: Kaldi looks in it for words without phones, which prepare-lang
refuses. OUT may be LANG itself.

Example:
  boostkit format-lm data/lang data/local/lm.arpa.gz data/local/dict/lexicon.txt data/lang_test
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.pipeline.prepare.language_model import format_lm

TASK = "Prepare"


def main(lang: Path, arpa: Path, lexicon: Path, out: Path) -> Path:
    format_lm(lang, arpa, out)
    return out


if __name__ == "__main__":
    run(main)

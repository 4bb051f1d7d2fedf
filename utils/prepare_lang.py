#!/usr/bin/env python3
"""Make a lang directory from a lexicon and lists of phones.

DICT_DIR holds lexicon.txt (or lexiconp.txt, or lexiconp_silprob.txt with silprob.txt),
silence_phones.txt, nonsilence_phones.txt, optional_silence.txt and maybe extra_questions.txt.
It is never changed. OOV_WORD is the word of the lexicon that stands for all words outside it.
TMP_DIR is there to match Kaldi's arguments; nothing is written to it.

Example:
  boostkit prepare-lang data/local/dict "<UNK>" data/local/lang data/lang
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.pipeline.prepare.lang import LangOptions, prepare_lang

TASK = "Prepare"
KALDI_ONLY = {"unk_fst": ""}


def main(dict_dir: Path, oov_word: str, tmp_dir: Path, lang: Path, *, options: LangOptions) -> Path:
    prepare_lang(dict_dir, oov_word, lang, options)
    return lang


if __name__ == "__main__":
    run(main)

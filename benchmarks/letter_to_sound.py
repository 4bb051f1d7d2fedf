"""Measure the letter-to-sound model on words that are held out of its lexicon.

Usage: python benchmarks/letter_to_sound.py LEXICON [--part dev|test] [--words N]

A checksum of the spelling puts a tenth of the words in each of dev and test. Choose settings on
dev. A word is right if it gets any one of its listed pronunciations.
"""

import argparse
import time
import zlib
from collections import defaultdict
from pathlib import Path

from kaldialign import edit_distance

from boostkit.formats.corpus.lexicon import read_lexicon
from boostkit.formats.text import encode
from boostkit.spelling.letter_to_sound import LetterToSound


def main() -> None:
    """Train on the other words, and print the error rates and CPU times."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lexicon", type=Path)
    parser.add_argument("--part", choices=("dev", "test"), default="test")
    parser.add_argument("--words", type=int, help="train on only so many words")
    args = parser.parse_args()
    lexicon = defaultdict(list)
    for entry in read_lexicon(args.lexicon):
        lexicon[entry.word].append(entry.phones)
    checksum = {word: zlib.crc32(encode(word)) for word in lexicon}
    held = [word for word in lexicon if checksum[word] % 10 == (args.part == "dev")]
    others = [word for word in lexicon if checksum[word] % 10 > (args.part == "dev")]
    others = sorted(others, key=checksum.__getitem__)[: args.words]

    start = time.process_time()
    model = LetterToSound((word, phones) for word in others for phones in lexicon[word])
    trained = time.process_time()
    guesses = model.pronounce(held)
    end = time.process_time()

    nearest = [
        min((edit_distance(phones, guess)["total"], len(phones)) for phones in lexicon[word])
        for word, guess in zip(held, guesses, strict=True)
    ]
    right = sum(errors == 0 for errors, _ in nearest) / len(held)
    phone_errors = sum(errors for errors, _ in nearest) / sum(length for _, length in nearest)
    print(f"Trained on {len(others)} words in {trained - start:.1f} CPU s.")
    print(f"Pronounced {len(held)} held-out words in {end - trained:.1f} CPU s.")
    print(f"{right:.1%} of words are right, and the phone error rate is {phone_errors:.1%}.")


if __name__ == "__main__":
    main()

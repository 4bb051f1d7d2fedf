"""Measure how well find_bad_transcripts finds words that were replaced at random.

Replaces a share of DATA's words, each by another word drawn from its running text, aligns the
result with the model in MODEL, trains on it with train_boost, and ranks the words. Further options
go to train_boost. Transcripts that were wrong to begin with count as false alarms.

Example:
  python benchmarks/bad_transcripts.py 400 3000 data/train data/lang exp/tri1 work --rounds 1
"""

import argparse
import shlex
import shutil
from pathlib import Path

import numpy as np
from timing import BOOSTKIT, measure

from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.text import write_keyed
from boostkit.pipeline.report.bad_transcripts import SuspectOptions, find_bad_transcripts

LIST_LENGTHS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0)
"""As multiples of the number of replaced words."""


def spoil(data: Path, lang: Path, out: Path, share: float, seed: int) -> set[tuple[str, int]]:
    """Copy a data directory with wrong words, and return their utterances and positions."""
    text, lexicon = DataDir(data).text, LangDir(lang).words
    places = [(key, n) for key in sorted(text) for n in range(len(text[key]))]
    running = [text[key][n] for key, n in places if text[key][n] in lexicon]
    random = np.random.default_rng(seed)
    chosen = [places[n] for n in random.permutation(len(places))[: round(share * len(places))]]
    for key, n in chosen:
        text[key][n] = str(random.choice([word for word in running if word != text[key][n]]))
    out.mkdir(parents=True, exist_ok=True)
    for name in ("utt2spk", "spk2utt", "feats.scp", "cmvn.scp"):
        shutil.copyfile(data / name, out / name)
    write_keyed(out / "text", text)
    return set(chosen)


def main() -> None:
    """Print precision and recall at a few lengths of the list."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("leaves", "gaussians"):
        parser.add_argument(name)
    for name in ("data", "lang", "model", "workdir"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--share", type=float, default=0.02, help="of the words to replace")
    parser.add_argument("--word-seed", type=int, default=0, help="seed of the replacements")
    args, training = parser.parse_known_args()
    data, ali, exp = (args.workdir / name for name in ("data", "ali", "exp"))
    wrong = spoil(args.data, args.lang, data, args.share, args.word_seed)

    def boostkit(*words: object) -> None:
        command = f"cd {shlex.quote(str(Path.cwd()))}; {BOOSTKIT} {shlex.join(map(str, words))}"
        print(f"{words[0]}: {measure(command, args.workdir).cpu:.0f} CPU seconds", flush=True)

    boostkit("align-si", data, args.lang, args.model, ali)
    boostkit("train-boost", *training, args.leaves, args.gaussians, data, args.lang, ali, exp)
    ranked = find_bad_transcripts(exp, SuspectOptions(top=round(len(wrong) * max(LIST_LENGTHS))))
    places = [(suspect.utterance, suspect.position - 1) for suspect in ranked.suspects]
    print(
        f"{len(wrong)} words were replaced.\n\n| Words listed | Precision | Recall |\n|---|---|---|"
    )
    for length in LIST_LENGTHS:
        listed = places[: round(length * len(wrong))]
        found = len(wrong.intersection(listed))
        print(f"| {len(listed)} | {found / max(len(listed), 1):.0%} | {found / len(wrong):.0%} |")


if __name__ == "__main__":
    main()

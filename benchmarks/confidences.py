#!/usr/bin/env python3
"""Print how often an ensemble's words are right at each confidence, on a corpus.

Usage: benchmarks/confidences.py ENSEMBLE CORPUS [CTM_OR_JSON]

CORPUS is a folder or a manifest that the ensemble has not been trained or tuned on. It is
transcribed, unless the output of transcribe for it is given. The second table shows the same words
with the posteriors that they had before calibration.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import boostkit
from boostkit.combine.calibration import calibrated
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.pipeline.prepare.own.listing import ListingOptions, Problems, list_corpus
from boostkit.pipeline.score.references import MatchOptions
from boostkit.pipeline.score.wer_files import ReferenceScorer


def _write_ctm(ensemble: Path, corpus: Path, ctm: Path) -> Path:
    files = sorted({item.audio for item in list_corpus(corpus, ListingOptions(), Problems())})
    lines = [
        f"{'_'.join(file.split())} 1 {start} {end - start} {word} {confidence}\n"
        for file, transcript in zip(files, boostkit.transcribe(ensemble, [*files]), strict=True)
        for word, start, end, confidence in transcript.words
    ]
    ctm.write_text("".join(lines), encoding="utf-8")
    return ctm


def _print_table(title: str, confidences: np.ndarray, are_right: np.ndarray) -> None:
    print(f"\n{title}\n\n| Confidence | Words | Mean confidence, % | Right, % |\n|---|---|---|---|")
    tenths, gap = np.minimum((10 * confidences).astype(int), 9), 0.0
    for tenth in np.unique(tenths):
        own = tenths == tenth
        said, right = 100 * confidences[own].mean(), 100 * are_right[own].mean()
        gap += abs(said - right) * own.mean()
        span = f"{tenth / 10:.1f} to {(tenth + 1) / 10:.1f}"
        print(f"| {span} | {own.sum()} | {said:.0f} | {right:.0f} |")
    print(f"\nThe last two columns differ by {gap:.1f} points, on average over the words.")


def main(ensemble: Path, corpus: Path, hyp: Path | None = None) -> None:
    """Print the WER and the tables."""
    scorer = ReferenceScorer(corpus, MatchOptions(ref_format="corpus"))
    with tempfile.TemporaryDirectory() as work:
        hyp = hyp or _write_ctm(ensemble, corpus, Path(work, "words.ctm"))
        scored = scorer.score(scorer.read(hyp), hyp, "all", confidences=True)
    print(scored.result.line)
    confidences, are_right = scored.judged()
    _print_table("As transcribe gives them", confidences, are_right)
    if fitted := read_ensemble(ensemble).calibration:
        posteriors = np.linspace(0, 1, 10001)
        raw = np.interp(confidences, calibrated(posteriors, **vars(fitted)), posteriors)
        _print_table("Before calibration", raw, are_right)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))

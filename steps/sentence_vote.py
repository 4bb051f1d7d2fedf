#!/usr/bin/env python3
"""Combine systems by a vote on whole sentences.

The sentence with the best sum of (system weight * posterior) over the systems' n-best lists wins.
With --reranker, only each system's re-ranked winner stands. A system that lacks an utterance
abstains. Writes OUT/text, and OUT/ctm with word posteriors. The systems are those of nbest_rover.

Example:
  steps/sentence_vote.py --weights 3:2:2 data/lang_test exp/boost/decode_test/{1,2,3} exp/voted
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.combine.combination import Combined, finish
from boostkit.pipeline.combine.reranking import SentenceVoteOptions, choose_sentences
from boostkit.pipeline.decode.recording_ctm import RecordingOptions

TASK = "Combine"


def main(
    lang_test: Path,
    system: list[Path],
    out: Path,
    *,
    options: SentenceVoteOptions,
    recordings: RecordingOptions,
    jobs: Jobs,
) -> Combined:
    choose_sentences(lang_test, system, out, options, jobs)
    return finish(out, recordings)


if __name__ == "__main__":
    run(main)

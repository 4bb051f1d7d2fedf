#!/usr/bin/env python3
"""Pick from each n-best list the hypothesis that a neural net rates best.

RERANKER is the output of train_reranker; give the LM weight and scale that it was trained with.
SYSTEM is a decode directory, or any other system of nbest_rover. Writes OUT/text, and OUT/ctm with
word posteriors as confidences, which rover combines.

Example:
  steps/rerank.py exp/reranker data/lang_test exp/tri2b/decode_test exp/tri2b/reranked_test
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.combine.combination import Combined, finish
from boostkit.pipeline.combine.reranking import RerankOptions, SentenceVoteOptions, choose_sentences
from boostkit.pipeline.decode.recording_ctm import RecordingOptions

TASK = "Combine"


def main(
    reranker: Path,
    lang_test: Path,
    system: Path,
    out: Path,
    *,
    options: RerankOptions,
    recordings: RecordingOptions,
    jobs: Jobs,
) -> Combined:
    alone = SentenceVoteOptions(**vars(options), reranker=reranker)
    choose_sentences(lang_test, [system], out, alone, jobs)
    return finish(out, recordings)


if __name__ == "__main__":
    run(main)

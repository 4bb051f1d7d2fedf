#!/usr/bin/env python3
"""Recognise a data directory with a pretrained Whisper or CTC model.

MODEL is a name on the Hugging Face Hub, or a folder: Whisper, or wav2vec2, MMS, w2v-BERT, HuBERT or
WavLM with a CTC layer. DATA needs wav.scp, and may have segments. The search is greedy. Writes
OUT/text, and OUT/ctm with a time and a confidence for each word, which rover combines. If DATA has
segments or reco2file_and_channel, OUT/recordings.ctm has whole recordings. It needs the extra
'encoder'.

Example:
  steps/decode_pretrained.py openai/whisper-base data/test exp/whisper-base/test
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.pipeline.combine.combination import Combined, finish
from boostkit.pipeline.decode.pretrained_decoding import PretrainedOptions, decode_pretrained
from boostkit.pipeline.decode.recording_ctm import RecordingOptions

TASK = "Combine"


def main(model: str, data: Path, out: Path, *, options: PretrainedOptions) -> Combined:
    decode_pretrained(model, data, out, options)
    return finish(out, RecordingOptions(data))


if __name__ == "__main__":
    run(main)

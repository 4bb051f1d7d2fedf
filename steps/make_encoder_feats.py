#!/usr/bin/env python3
"""Compute features with a pretrained speech encoder, such as Whisper, XLS-R or w2v-BERT.

Reads DATA/wav.scp and any DATA/segments, and writes what make_mfcc does, with the same frames.
conf/encoder.conf and conf/encoder.mat record the model, its weights' digest and the projection.
Without --ali, the projection is the same for all data. With --ali it is fitted to the alignments,
which is better, and other data must then take it over with --like.

With --feature-set, DATA's own features stay as they are, and each NAME becomes the data directory
DATA/features/NAME, which a round of train_boost can use. The encoder runs once for all of them.
Without DATA, the model is only downloaded and checked. All this needs the extra 'encoder'.

Example:
  boostkit make-encoder-feats --model openai/whisper-tiny --ali exp/tri1_ali data/train
  boostkit make-encoder-feats --like data/train data/test
"""

import contextlib
import dataclasses
import logging
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.features import encoder
from boostkit.features.encoder import EncoderOptions
from boostkit.features.extractor import Extractor
from boostkit.formats.config import convert
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.jobs.executors import Jobs
from boostkit.options import flag, option
from boostkit.pipeline.boost.portable import kept_extractors
from boostkit.pipeline.prepare import feature_sets
from boostkit.pipeline.prepare.encoder_projection import fitted_projections
from boostkit.pipeline.prepare.extraction import ChannelOption, OutputOptions, list_recordings
from boostkit.pipeline.store.feature_settings import recorded_extractor

TASK = "Prepare"
MAIN_OPTIONS = "model layer ali like feature_set nj use_gpu"
log = logging.getLogger("boostkit.make_encoder_feats")


@dataclasses.dataclass(frozen=True)
class EncoderSourceOptions(ChannelOption):
    """The encoder, and what is taken from it."""

    model: str = option(
        "", f"name on the Hugging Face Hub, or a folder (default: {encoder.USUAL_MODEL})"
    )
    revision: str = option("", "branch or commit of the model on the Hub")
    layer: tuple[str, ...] = option(
        (),
        "layer to read: a number from 1, usual (the default: Whisper's last, else three quarters "
        "of the way up), lower, or several, which joins four up to the usual one; 3+4 joins "
        "two, and 4,3 gives one to each of --feature-set",
    )
    ali: Path | None = option(None, "alignments of DATA, to which the projection is fitted")
    dim: int | None = option(
        None,
        f"dimension of the features (default: {encoder.FIXED_DIM}, or {encoder.FITTED_DIM} with "
        "--ali)",
        least=1,
        most=512,
    )
    add_filterbank: bool = option(False, "put a filterbank and pitch before them, for deep-tdnn")
    feature_set: tuple[str, ...] = option((), "write DATA/features/NAME, not DATA's own features")
    like: Path | None = option(
        None, "ensemble or data directory whose encoder, projections and feature sets are taken"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        settled = "model", "revision", "layer", "ali", "dim", "add_filterbank"
        chosen = [name for name in settled if getattr(self, name)]
        if self.like and chosen:
            raise BoostkitError(f"--like settles {flag(chosen[0])} too. Give only one of them.")
        if not self.like and max(len(self.layer), 1) != max(len(set(self.feature_set)), 1):
            raise BoostkitError(
                "give --feature-set a name of its own for each of --layer, as in "
                "--layer 4,3 --feature-set top,lower. To join layers, write --layer 3+4."
            )


def _taken_over(like: Path, data: Path, source: EncoderSourceOptions) -> dict[str, Extractor]:
    kept = kept_extractors(like)
    if not any(isinstance(extractor, EncoderOptions) for extractor in kept.values()):
        raise BoostkitError(
            f"{like} has no conf/encoder.conf with its encoder.mat, nor has a feature set of it. "
            "Give --like an ensemble or a data directory that was made with an encoder."
        )
    if unknown := [name for name in source.feature_set if name not in kept]:
        raise BoostkitError(f"{like} has no feature set '{unknown[0]}'. Check --feature-set.")
    if (data / "feats.scp").is_file() and not isinstance(kept.get(""), EncoderOptions):
        kept.pop("", None)
    return {name: kept[name] for name in source.feature_set or kept}


def _chosen(data: Path, source: EncoderSourceOptions) -> dict[str, EncoderOptions]:
    chosen = {}
    for name in source.feature_set:
        feature_sets.set_directory(data, name)  # refuses a bad name before any download
    usual = EncoderOptions(model=source.model, revision=source.revision).settled()
    usual, top = dataclasses.replace(usual, add_filterbank=source.add_filterbank), usual.layers[0]
    named = {"usual": [top], "lower": [max(1, top * 3 // 4)]}
    named["several"] = [max(1, round(top * sixths / 6)) for sixths in (3, 4, 5, 6)]
    for name, layer in zip(source.feature_set or [""], source.layer or ["usual"], strict=False):
        layers = [
            number
            for part in layer.split("+")
            for number in named.get(part) or [convert(part, int, "--layer")]
        ]
        one = dataclasses.replace(usual, layers=tuple(dict.fromkeys(layers)), projection=None)
        width = len(one.layers) * one.network.width
        fixed = encoder.fixed_projection(source.dim or encoder.FIXED_DIM, width)
        chosen[name] = feature_sets.framed_like(dataclasses.replace(one, projection=fixed), data)
    return chosen


def main(
    data: Path | None = None, *, source: EncoderSourceOptions, output: OutputOptions, jobs: Jobs
) -> Path:
    if data is None:
        if source.like or source.ali:
            raise BoostkitError("DATA is missing: give the data directory that gets the features.")
        wanted = EncoderOptions(model=source.model or encoder.USUAL_MODEL, revision=source.revision)
        log.info("%s is ready. Give DATA to compute its features.", wanted.model_files.folder)
        return wanted.model_files.folder
    list_recordings(DataDir(data))  # refuses bad lists before any download
    found = _taken_over(source.like, data, source) if source.like else _chosen(data, source)
    own = recorded_extractor(data)
    channel = (own.channel if own else -1) if source.channel is None else source.channel
    sets = {name: dataclasses.replace(one, channel=channel) for name, one in found.items()}
    with contextlib.ExitStack() as stack:
        if source.ali:
            group = [one for one in sets.values() if isinstance(one, EncoderOptions)]
            fitting = fitted_projections(
                data, source.ali, group, source.dim or encoder.FITTED_DIM, jobs
            )
            sets = dict(zip(sets, stack.enter_context(fitting), strict=True))
        feature_sets.add_features(data, sets, output, jobs)
    return data


if __name__ == "__main__":
    run(main)

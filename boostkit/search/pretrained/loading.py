"""Loading a recogniser's model and tokenizer, in the precision that suits the processor."""

import copy
from collections.abc import Sequence
from typing import Any, Protocol

from boostkit.arrays import Floats
from boostkit.devices import torch_device
from boostkit.errors import BoostkitError
from boostkit.features.encoder_network import has_bfloat16, load_model, quiet_transformers
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.formats.pretrained import Pretrained

MODEL_TYPES = ("whisper", "wav2vec2", "hubert", "wavlm")
TOKENIZER_FILES = (
    "generation_config.json",
    "tokenizer_config.json",
    "tokenizer.json",
    "special_tokens_map.json",
    "added_tokens.json",
    "vocab.json",
    "merges.txt",
)


class Recogniser(Protocol):
    """What the searches of this package have in common."""

    rate: int

    def recognise(self, windows: Sequence[Sequence[Floats]]) -> list[TimedWords]:
        """Return the words of each piece of each window. Samples lie between -1 and 1."""


def _to_bfloat16(model: Any, output_layer: str) -> None:
    """Convert all but the output layer, whose logits bfloat16 would round to eighths."""
    import torch

    exact = copy.deepcopy(getattr(model, output_layer))
    exact.register_forward_pre_hook(lambda _, inputs: (inputs[0].float(),))
    model.to(torch.bfloat16)
    setattr(model, output_layer, exact)


def _text_side(files: Pretrained, is_whisper: bool) -> tuple[Any, Any]:
    """Return the feature extractor and the tokenizer."""
    import transformers

    names = ("Whisper", "Whisper") if is_whisper else ("Wav2Vec2", "Wav2Vec2CTC")
    try:
        with quiet_transformers():
            extractor, tokenizer = (
                getattr(transformers, kind).from_pretrained(files.folder, local_files_only=True)
                for kind in (f"{names[0]}FeatureExtractor", f"{names[1]}Tokenizer")
            )
        if len(tokenizer) <= len(tokenizer.all_special_ids):
            raise ValueError("it has no vocabulary")
    except Exception as error:  # each library that reads the files has its own kinds
        raise BoostkitError(
            f"{files.folder}: the tokenizer or feature extractor cannot be loaded "
            f"({' '.join(str(error).split())[:160].rstrip('.')}). Give a model that was trained "
            "to write words, such as openai/whisper-base or facebook/wav2vec2-base-960h."
        ) from None
    return extractor, tokenizer


def load_recogniser(files: Pretrained, language: str, *, bfloat16: bool) -> Recogniser:
    """Load Whisper or a CTC model. ``bfloat16`` applies only to a CPU with instructions for it."""
    import transformers

    from boostkit.search.pretrained.ctc import Ctc
    from boostkit.search.pretrained.whisper import Whisper

    family, device = files.config["model_type"], torch_device()
    is_whisper = family == "whisper"
    extractor, tokenizer = _text_side(files, is_whisper)
    kinds = transformers.MODEL_FOR_CTC_MAPPING
    if is_whisper:
        kinds = transformers.MODEL_FOR_SPEECH_SEQ_2_SEQ_MAPPING
    model = load_model(kinds[transformers.CONFIG_MAPPING[family]], files, device)
    if bfloat16 and device == "cpu" and has_bfloat16():
        _to_bfloat16(model, "proj_out" if is_whisper else "lm_head")
    if is_whisper:
        return Whisper(model, extractor, tokenizer, language)
    return Ctc(model, extractor, tokenizer)

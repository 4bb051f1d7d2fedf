"""Loading a recogniser's model and tokenizer, in the precision that suits the processor."""

import copy
import difflib
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from boostkit.arrays import Floats
from boostkit.devices import torch_device
from boostkit.errors import BoostkitError, some
from boostkit.features.encoder_network import has_bfloat16, load_model, quiet_transformers
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.formats.pretrained import Pretrained, read_settings

log = logging.getLogger(__name__)

USUAL_LANGUAGE = "en"
MODEL_TYPES = ("whisper", "wav2vec2", "wav2vec2-bert", "hubert", "wavlm")
_EXTRACTORS = {"whisper": "Whisper", "wav2vec2-bert": "SeamlessM4T"}
_ENGLISH_ONLY_END = 50256  # the end token of GPT-2's vocabulary, which those Whisper models have
_TOKENIZER_FILES = (
    "generation_config.json",
    "tokenizer_config.json",
    "tokenizer.json",
    "special_tokens_map.json",
    "added_tokens.json",
    "vocab.json",
    "merges.txt",
)


class PretrainedRecogniser(Protocol):
    """What the searches of this package have in common."""

    rate: int

    def recognise(self, windows: Sequence[Sequence[Floats]]) -> list[TimedWords]:
        """Return the words of each piece of each window. Samples lie between -1 and 1."""


class LanguageAdapter(NamedTuple):
    """A language of an MMS model, which has a vocabulary and a few weights for each."""

    language: str
    weights: Path | None
    """None if the model's own weights are those of this language."""


def _check_language(files: Pretrained, language: str, known: Sequence[str]) -> None:
    if language not in known:
        nearest = difflib.get_close_matches(language, known, 10, 0) if len(known) > 100 else known
        raise BoostkitError(
            f"{files.folder} has no language '{language}'. Give --language one of its "
            f"{len(known)} codes, such as {some(nearest, 100)}."
        )


def find_adapter(files: Pretrained, language: str) -> LanguageAdapter | None:
    """Fetch the adapter for a language, if the model has a vocabulary for each."""
    vocabularies = read_settings(files.get("vocab.json"))
    if not (known := [name for name, tokens in vocabularies.items() if isinstance(tokens, dict)]):
        return None
    own = read_settings(files.get("tokenizer_config.json")).get("target_lang") or known[0]
    if language == USUAL_LANGUAGE and language not in known:
        language = "eng" if "eng" in known else own
        log.info("%s: the language is %s. --language chooses another.", files.folder, language)
    _check_language(files, language, known)
    names = [f"adapter.{language}.{suffix}" for suffix in ("safetensors", "bin")]
    is_plain = re.fullmatch(r"[\w-]+", language)
    weights = next(filter(None, map(files.get, names)), None) if is_plain else None
    if not weights and language != own:
        raise BoostkitError(
            f"{files.folder} has no {names[0]}, which --language {language} needs. Get that file "
            "from where the model came."
        )
    return LanguageAdapter(language, weights)


def _whisper_languages(model: Any, tokenizer: Any) -> list[str]:
    """List a multilingual model's codes. Many have no generation config that would say so."""
    is_multilingual = getattr(model.generation_config, "is_multilingual", None)
    if is_multilingual is False or tokenizer.eos_token_id == _ENGLISH_ONLY_END:
        return []
    found = (re.fullmatch(r"<\|([a-z]{2,3})\|>", token) for token in tokenizer.get_added_vocab())
    return [one[1] for one in found if one]


def _to_bfloat16(model: Any, output_layer: str) -> None:
    """Convert all but the output layer, whose logits bfloat16 would round to eighths."""
    import torch

    exact = copy.deepcopy(getattr(model, output_layer))
    exact.register_forward_pre_hook(lambda _, inputs: (inputs[0].float(),))
    model.to(torch.bfloat16)
    setattr(model, output_layer, exact)


def _text_side(files: Pretrained, adapter: LanguageAdapter | None) -> tuple[Any, Any]:
    """Return the feature extractor and the tokenizer."""
    import transformers

    for name in _TOKENIZER_FILES:
        files.get(name)
    family, chosen = (
        files.config["model_type"],
        {"target_lang": adapter.language} if adapter else {},
    )
    reader = getattr(transformers, f"{_EXTRACTORS.get(family, 'Wav2Vec2')}FeatureExtractor")
    writer = getattr(
        transformers, f"{'Whisper' if family == 'whisper' else 'Wav2Vec2CTC'}Tokenizer"
    )
    try:
        with quiet_transformers():
            extractor = reader.from_pretrained(files.folder, local_files_only=True)
            tokenizer = writer.from_pretrained(files.folder, local_files_only=True, **chosen)
        if len(tokenizer) <= len(tokenizer.all_special_ids):
            raise ValueError("it has no vocabulary")
    except Exception as error:  # each library that reads the files has its own kinds
        raise BoostkitError(
            f"{files.folder}: the tokenizer or feature extractor cannot be loaded "
            f"({' '.join(str(error).split())[:160].rstrip('.')}). Give a model that was trained "
            "to write words, such as openai/whisper-base or facebook/wav2vec2-base-960h."
        ) from None
    return extractor, tokenizer


def load_recogniser(
    files: Pretrained, language: str, adapter: LanguageAdapter | None, *, bfloat16: bool
) -> PretrainedRecogniser:
    """Load Whisper or a CTC model. ``bfloat16`` applies only to a CPU with instructions for it."""
    import transformers

    from boostkit.search.pretrained.ctc import Ctc
    from boostkit.search.pretrained.whisper import Whisper

    family, device = files.config["model_type"], torch_device()
    is_whisper = family == "whisper"
    extractor, tokenizer = _text_side(files, adapter)
    kinds = transformers.MODEL_FOR_CTC_MAPPING
    if is_whisper:
        kinds = transformers.MODEL_FOR_SPEECH_SEQ_2_SEQ_MAPPING
    kind = kinds[transformers.CONFIG_MAPPING[family]]
    model = load_model(kind, files, device, adapter.weights if adapter else None)
    if known := _whisper_languages(model, tokenizer) if is_whisper else []:
        _check_language(files, language, known)
    elif not adapter and language != USUAL_LANGUAGE:
        log.warning("%s has no choice of language, so --language has no effect.", files.folder)
    if bfloat16 and device == "cpu" and has_bfloat16():
        _to_bfloat16(model, "proj_out" if is_whisper else "lm_head")
    if is_whisper:
        return Whisper(model, extractor, tokenizer, language if known else "")
    return Ctc(model, extractor, tokenizer)

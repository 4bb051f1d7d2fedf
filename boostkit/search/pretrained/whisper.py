"""Greedy search with a Whisper model, with a time and a confidence for each word."""

import inspect
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.ndimage import median_filter

from boostkit.arrays import Doubles, Floats, Longs, offsets_of
from boostkit.errors import BoostkitError, some
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.search.pretrained.windows import GAP_SECONDS

_FRAME_SECONDS = 0.02  # of the encoder's output
_MOST_TOKENS_A_SECOND = 15  # stops a decoder that repeats itself

_Step = tuple[int, float, Floats]
"""A token, its confidence, and the (heads, frames) attention with which it was chosen."""


def first_frames(attention: Floats) -> Longs:
    """Give the frames to the tokens in order, with the most attention. Return where each starts.

    >>> first_frames(np.array([[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], np.float32)).tolist()
    [0, 2, 3]
    """
    tokens, frames = attention.shape
    best = np.full(tokens + 1, -np.inf)
    best[1], advanced = attention[0, 0], np.zeros((frames, tokens), bool)
    for frame in range(1, frames):
        advanced[frame] = best[:-1] > best[1:]
        best[1:] = np.maximum(best[:-1], best[1:]) + attention[:, frame]
    starts, token = np.zeros(tokens, np.int64), min(tokens, frames) - 1
    starts[token + 1 :] = frames - 1
    for frame in range(frames - 1, 0, -1):
        if advanced[frame, token]:
            starts[token] = frame
            token -= 1
    return starts


class Whisper:
    """Recognises pieces of at most 30 seconds.

    A word's confidence is the product of its tokens' probabilities. Tokens that differ only in
    case count as one, and punctuation is left out, as neither is a doubt about the word.
    """

    def __init__(self, model: Any, extractor: Any, tokenizer: Any, language: str) -> None:
        self._model, self._extractor, self._tokenizer = model, extractor, tokenizer
        self.rate: int = extractor.sampling_rate
        config, marks = model.generation_config, ["<|startoftranscript|>", "<|notimestamps|>"]
        self._prompt = tokenizer.convert_tokens_to_ids(marks)
        if getattr(config, "is_multilingual", False):
            if f"<|{language}|>" not in config.lang_to_id:
                known = some([name.strip("<|>") for name in config.lang_to_id], 100)
                raise BoostkitError(f"--language must be one of {known}, not {language}.")
            chosen = config.lang_to_id[f"<|{language}|>"]
            self._prompt[1:1] = [chosen, config.task_to_id["transcribe"]]
        self._end: int = tokenizer.eos_token_id  # all later tokens are special
        self._suppressed = [n for n in config.suppress_tokens or () if n < self._end]
        layers, heads = model.config.decoder_layers, model.config.decoder_attention_heads
        upper_half = itertools.product(range(layers // 2, layers), range(heads))
        self._heads = getattr(config, "alignment_heads", None) or list(upper_half)
        texts = tokenizer.batch_decode(
            [[n] for n in range(self._end)], clean_up_tokenization_spaces=False
        )
        self._starts_word = [text.startswith(" ") for text in texts]
        # U+FFFD stands for a part of a character.
        is_spoken = [any(c.isalnum() or c in "'\ufffd" for c in text) for text in texts]
        self._is_spoken = torch.tensor([*is_spoken, False])
        groups: dict[object, int] = {}
        folded = [n if "\ufffd" in text else text.lower() for n, text in enumerate(texts)]
        self._group = torch.tensor([*(groups.setdefault(t, len(groups)) for t in folded), -1])

    def _encode(self, pieces: Sequence[Floats]) -> torch.Tensor:
        self._model.set_attn_implementation("sdpa")
        extract, encoder = self._extractor, self._model.get_encoder()
        inputs = (extract(piece, sampling_rate=self.rate, return_tensors="pt") for piece in pieces)
        features = (one.input_features.to(self._model.device, self._model.dtype) for one in inputs)
        return torch.cat([encoder(one).last_hidden_state for one in features])

    def _search(self, pieces: Sequence[Floats]) -> list[list[_Step]]:
        """Return each piece's tokens, the end included."""
        encoded, cache = self._encode(pieces), None
        self._model.set_attn_implementation("eager")  # the only one that returns its weights
        room = self._model.config.max_target_positions - len(self._prompt)
        limits = [min(room, 10 + _MOST_TOKENS_A_SECOND * len(p) // self.rate) for p in pieces]
        steps: list[list[_Step]] = [[] for _ in pieces]
        active, inputs = list(range(len(pieces))), torch.tensor([self._prompt] * len(pieces))
        # transformers renamed this argument.
        is_renamed = "cache" in inspect.signature(self._model.forward).parameters
        name, ended = "cache" if is_renamed else "past_key_values", set[int]()
        while len(ended) < len(pieces):
            output = self._model(
                encoder_outputs=(encoded,),
                decoder_input_ids=inputs.to(encoded.device),
                use_cache=True,
                output_attentions=True,
                **{name: cache},
            )
            cache, logits = output[name], output.logits[:, -1, : self._end + 1].cpu()
            logits[:, self._suppressed] = -torch.inf
            best = logits.argmax(-1)
            spoken = logits.masked_fill(~self._is_spoken, -torch.inf).softmax(-1)
            confidence = (spoken * (self._group == self._group[best, None])).sum(-1)
            confidence[~self._is_spoken[best]] = 1
            heads = [output.cross_attentions[n][:, head, -1] for n, head in self._heads]
            attention = torch.stack(heads).float().cpu()
            for row, piece in enumerate(active):
                if piece in ended:
                    continue
                token = self._end if len(steps[piece]) + 1 >= limits[piece] else int(best[row])
                steps[piece].append((token, float(confidence[row]), attention[:, row].numpy()))
                if token == self._end:
                    ended.add(piece)
            inputs = best[:, None]
            rows = [row for row, piece in enumerate(active) if piece not in ended]
            if 0 < len(rows) <= 0.75 * len(active):  # dropping rows copies the whole cache
                cache.reorder_cache(torch.tensor(rows))
                encoded, inputs, active = encoded[rows], inputs[rows], [active[r] for r in rows]
        return steps

    def _words(self, steps: list[_Step], bounds: Doubles) -> list[TimedWords]:
        """Join tokens into words, and give each word to the piece that it attends to most."""
        tokens, confidences, weights = zip(*steps, strict=True)
        attention = np.stack(weights, 1)[..., : max(1, round(bounds[-1] / _FRAME_SECONDS))]
        standard = (attention - attention.mean(1, keepdims=True)) / (
            attention.std(1, keepdims=True) + 1e-9
        )
        frames = first_frames(median_filter(standard, (1, 1, 7)).mean(0))
        last = len(tokens) - 1
        cuts = [*(n for n in range(last) if n == 0 or self._starts_word[tokens[n]]), last]
        rows: list[list[tuple[str, float, float, float]]] = [[] for _ in bounds[1:]]
        for first, stop in itertools.pairwise(cuts):
            spoken = [n for n in range(first, stop) if self._is_spoken[tokens[n]]]
            if not spoken:
                continue
            left, right = frames[first], frames[spoken[-1] + 1]  # punctuation takes the pause
            peak = left + attention[:, spoken, left : right + 1].sum((0, 1)).argmax()
            piece = int(np.searchsorted(bounds[1:-1], peak * _FRAME_SECONDS + GAP_SECONDS / 2))
            length = bounds[piece + 1] - bounds[piece] - GAP_SECONDS
            start, end = np.clip(
                np.array([left, right]) * _FRAME_SECONDS - bounds[piece], 0, length
            )
            text = self._tokenizer.decode(
                list(tokens[first:stop]), clean_up_tokenization_spaces=False
            )
            rows[piece].append(
                ("".join(text.split()), start, end, np.prod(confidences[first:stop]))
            )
        return list(map(TimedWords.of_rows, rows))

    def recognise(self, windows: Sequence[Sequence[Floats]]) -> list[TimedWords]:
        """Return the words of each piece of each window. Samples lie between -1 and 1.

        The encoder takes as long for one second as for 30, so the pieces of a window are joined.
        The decoder takes all windows in one batch. It sometimes passes over a whole piece, so
        one that shared a window and got no word is tried again alone.
        """
        gap = np.zeros(round(GAP_SECONDS * self.rate), np.float32)
        joined = [np.concatenate([x for piece in w for x in (piece, gap)]) for w in windows]
        with torch.inference_mode():
            searched = self._search(joined)
        found = []
        for steps, window in zip(searched, windows, strict=True):
            lengths = [len(piece) + len(gap) for piece in window]
            found += self._words(steps, offsets_of(lengths) / self.rate)
        pieces = [(piece, len(window) > 1) for window in windows for piece in window]
        missed = [n for n, (_, is_shared) in enumerate(pieces) if is_shared and not found[n].words]
        if missed:
            again = self.recognise([[pieces[n][0]] for n in missed])
            for n, words in zip(missed, again, strict=True):
                found[n] = words
        return found

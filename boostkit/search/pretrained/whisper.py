"""Greedy search with a Whisper model, with a time and a confidence for each word."""

import inspect
import itertools
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from scipy.ndimage import median_filter

from boostkit.arrays import Doubles, Floats, Longs, offsets_of
from boostkit.features.pauses import quiet_middle
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.search.pretrained.windows import GAP_SECONDS
from boostkit.spelling.scripts import is_unspaced

_FRAME_SECONDS = 0.02  # of the encoder's output
_MOST_TOKENS_A_SECOND = 15  # stops a decoder that repeats itself
_SHORT_TOKEN = 0.25
"""What a token that is not ASCII counts towards that limit. A letter of Georgian or Amharic takes
up to three tokens."""
_PART = "\ufffd"  # the text of a token that is a part of a character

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


def _needs_no_space(character: str) -> bool:
    return is_unspaced(character) or "\u0f00" <= character <= "\u0fff"  # Tibetan


class Whisper:
    """Recognises pieces of at most 30 seconds.

    A word's confidence is the product of its tokens' probabilities. Tokens that differ only in
    case count as one, and punctuation is left out, as neither is a doubt about the word.
    ``language`` is empty for a model that knows only English.
    """

    def __init__(self, model: Any, extractor: Any, tokenizer: Any, language: str) -> None:
        self._model, self._extractor, self._tokenizer = model, extractor, tokenizer
        self.rate: int = extractor.sampling_rate
        config, task = model.generation_config, [language, "transcribe"] if language else []
        marks = [f"<|{name}|>" for name in ("startoftranscript", *task, "notimestamps")]
        self._prompt = tokenizer.convert_tokens_to_ids(marks)
        self._room: int = model.config.max_target_positions - len(marks)
        self._end: int = tokenizer.eos_token_id  # all later tokens are special
        self._suppressed = [n for n in config.suppress_tokens or () if n < self._end]
        layers, heads = model.config.decoder_layers, model.config.decoder_attention_heads
        upper_half = itertools.product(range(layers // 2, layers), range(heads))
        self._heads = getattr(config, "alignment_heads", None) or list(upper_half)
        texts = tokenizer.batch_decode(
            [[n] for n in range(self._end)], clean_up_tokenization_spaces=False
        )
        self._starts_word = [text.startswith(" ") for text in texts]
        self._costs = [1 if text.isascii() else _SHORT_TOKEN for text in texts] + [1]
        is_spoken = [
            any(unicodedata.category(c)[0] in "LMN" or c in ("'", _PART) for c in text)
            for text in texts
        ]
        self._is_spoken = torch.tensor([*is_spoken, False])
        groups: dict[object, int] = {}
        folded = [n if _PART in text else text.lower() for n, text in enumerate(texts)]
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
        left = [10.0 + _MOST_TOKENS_A_SECOND * len(piece) // self.rate for piece in pieces]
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
                left[piece] -= self._costs[token := int(best[row])]
                if left[piece] <= 0 or len(steps[piece]) + 1 >= self._room:
                    token = self._end
                steps[piece].append((token, float(confidence[row]), attention[:, row].numpy()))
                if token == self._end:
                    ended.add(piece)
            inputs = best[:, None]
            rows = [row for row, piece in enumerate(active) if piece not in ended]
            if 0 < len(rows) <= 0.75 * len(active):  # dropping rows copies the whole cache
                cache.reorder_cache(torch.tensor(rows))
                encoded, inputs, active = encoded[rows], inputs[rows], [active[r] for r in rows]
        return steps

    def _text(self, tokens: Sequence[int]) -> str:
        return str(self._tokenizer.decode(list(tokens), clean_up_tokenization_spaces=False))

    def _cuts(self, tokens: Sequence[int]) -> Iterator[int]:
        """Yield where an utterance could start: at a word, or at a letter of an unspaced script."""
        first = 0
        for n, token in enumerate(tokens):
            is_cut = n == 0 or self._starts_word[token]
            if not is_cut and self._costs[token] == _SHORT_TOKEN:
                before, letter = self._text(tokens[first:n]), self._text(tokens[n : n + 4])[:1]
                is_whole = letter.isalnum() and not before.endswith(_PART)
                is_cut = is_whole and any(map(_needs_no_space, before + letter))
            if is_cut:
                yield (first := n)

    def _words(self, steps: list[_Step], bounds: Doubles) -> list[TimedWords]:
        """Join tokens into words, and give each word to the piece that it attends to most."""
        tokens, confidences, weights = zip(*steps, strict=True)
        attention = np.stack(weights, 1)[..., : max(1, round(bounds[-1] / _FRAME_SECONDS))]
        standard = (attention - attention.mean(1, keepdims=True)) / (
            attention.std(1, keepdims=True) + 1e-9
        )
        frames = first_frames(median_filter(standard, (1, 1, 7)).mean(0))
        cuts = [*self._cuts(tokens[:-1]), len(tokens) - 1]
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
            text = "".join(self._text(tokens[first:stop]).split())
            confidence = float(np.prod(confidences[first:stop]))
            if rows[piece] and not self._starts_word[tokens[first]]:
                earlier, start, _, sure = rows[piece].pop()
                text, confidence = earlier + text, sure * confidence
            rows[piece].append((text, start, end, confidence))
        return list(map(TimedWords.of_rows, rows))

    def _in_halves(self, window: Sequence[Floats]) -> list[TimedWords]:
        """Recognise a window whose text has more tokens than the decoder has positions."""
        if middle := len(window) // 2:
            return self.recognise([window[:middle], window[middle:]])
        cut = quiet_middle(piece := window[0], self.rate)
        early, late = self.recognise([[piece[:cut]], [piece[cut:]]])
        late = late._replace(start=late.start + cut / self.rate, end=late.end + cut / self.rate)
        return [TimedWords.of_rows([*early.rows(), *late.rows()])]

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
        found, missed = list[TimedWords](), dict[int, Floats]()
        for steps, window, audio in zip(searched, windows, joined, strict=True):
            if len(steps) >= self._room and len(audio) > 2 * self.rate:
                found += self._in_halves(window)
                continue
            bounds = offsets_of([len(piece) + len(gap) for piece in window]) / self.rate
            for piece, words in zip(window, self._words(steps, bounds), strict=True):
                if len(window) > 1 and not words.words:
                    missed[len(found)] = piece
                found.append(words)
        if missed:
            again = self.recognise([[piece] for piece in missed.values()])
            for n, words in zip(missed, again, strict=True):
                found[n] = words
        return found

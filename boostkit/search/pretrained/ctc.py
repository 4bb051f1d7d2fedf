"""Greedy search with a CTC model that spells words, such as wav2vec 2.0 or HuBERT."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from boostkit.arrays import Floats
from boostkit.formats.hypotheses.ctm import TimedWords

_SHORTEST_SECONDS = 0.1  # the convolutions need some samples


def best_words(
    log_probs: Floats, blank: int, space: int
) -> list[tuple[list[int], int, int, float]]:
    """Return the tokens, first frame, end frame and confidence of each word of the best path.

    The confidence is the probability of the word's spelling, summed over its alignments between
    the surest frames of the spaces on each side.

    >>> frames = np.log([[0.1, 0.1, 0.8], [0.5, 0.1, 0.4]], dtype=np.float32)
    >>> [(*word[:3], round(word[3], 2)) for word in best_words(frames, blank=0, space=1)]
    [([2], 0, 1, 0.88)]
    """
    # A certain space at each end gives every word two neighbours.
    edge = np.where(np.arange(log_probs.shape[1]) == space, 0, -1e4).astype(np.float32)
    frames = np.vstack([edge, log_probs, edge])
    path = frames.argmax(1)
    is_new = np.r_[True, path[1:] != path[:-1]]
    letters = np.flatnonzero((path != blank) & (path != space))
    if not len(letters):
        return []
    words = np.split(letters, np.flatnonzero(np.diff(np.cumsum(path == space)[letters])) + 1)
    spaces = np.flatnonzero(path == space)
    runs = np.split(spaces, np.flatnonzero(np.diff(spaces) > 1) + 1)
    cuts = np.array([run[frames[run, space].argmax()] for run in runs])
    found = []
    for word in words:
        after = np.searchsorted(cuts, word[0])
        left, right = cuts[after - 1], cuts[after]
        tokens = path[word[is_new[word]]].tolist()
        span, labels = torch.from_numpy(frames[left : right + 1]), [space, *tokens, space]
        cost = torch.nn.functional.ctc_loss(
            span, torch.tensor(labels), (len(span),), (len(labels),), blank, "sum"
        )
        found.append((tokens, int(word[0]) - 1, int(word[-1]), min(1.0, float((-cost).exp()))))
    return found


class Ctc:
    """Recognises pieces one by one, since padding changes what these models output."""

    def __init__(self, model: Any, extractor: Any, tokenizer: Any) -> None:
        self._model, self._extractor = model, extractor
        # An MMS tokenizer keeps the added tokens of the language that it was saved with.
        added, own = tokenizer.added_tokens_encoder, tokenizer.encoder
        self._letters = {number: token for part in (added, own) for token, number in part.items()}
        self._unknown, numbers = str(tokenizer.unk_token), added | own
        self._blank = numbers[str(tokenizer.pad_token)]
        self._space = numbers.get(tokenizer.word_delimiter_token, tokenizer.unk_token_id)
        self.rate: int = extractor.sampling_rate

    def _words(self, piece: Floats) -> TimedWords:
        model, letters, unknown = self._model, self._letters, self._unknown
        piece = np.pad(piece, (0, max(0, int(_SHORTEST_SECONDS * self.rate) - len(piece))))
        inputs = self._extractor(
            piece, sampling_rate=self.rate, pad_to_multiple_of=None, return_tensors="pt"
        )
        logits = model(inputs[model.main_input_name].to(model.device, model.dtype)).logits[0]
        log_probs = logits.log_softmax(-1).cpu().numpy()
        shift = len(piece) / self.rate / len(log_probs)
        words = best_words(log_probs, self._blank, self._space)
        return TimedWords.of_rows(
            ("".join(letters.get(n, unknown) for n in tokens), first * shift, stop * shift, sure)
            for tokens, first, stop, sure in words
        )

    def recognise(self, windows: Sequence[Sequence[Floats]]) -> list[TimedWords]:
        """Return the words of each piece of each window. Samples lie between -1 and 1."""
        with torch.inference_mode():
            return [self._words(piece) for window in windows for piece in window]

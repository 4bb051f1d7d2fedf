"""Running a pretrained speech encoder over audio of any length.

PyTorch and transformers are imported only when a network is loaded.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from boostkit.arrays import Floats
from boostkit.errors import BoostkitError

RATE = 16000
"""Samples per second, for every supported family."""

WINDOW_SECONDS = 28.0  # Whisper has positions for 30 s
OVERLAP_SECONDS = 4.0
_PADDING_SECONDS = 1.0


class Network:
    """An encoder in memory. Each family of models says how it turns one window into states."""

    hop: int
    """Samples from one state to the next."""
    centre: float
    """The sample at the centre of the first state."""

    def __init__(self, folder: Path, device: str) -> None:
        self._device = device

    def _window(self, samples: Floats, layers: Sequence[int]) -> list[Any]:
        """Return a tensor (states, width) per layer, for samples between -1 and 1."""
        raise NotImplementedError

    def _load(self, kind: Any, folder: Path, **settings: Any) -> Any:
        import torch

        model, report = kind.from_pretrained(
            folder,
            use_safetensors=True,
            local_files_only=True,
            dtype=torch.float32,
            output_loading_info=True,
            **settings,
        )
        # The embedding of masked frames serves only in pretraining.
        if missing := sorted(k for k in report["missing_keys"] if "masked_spec_embed" not in k):
            raise BoostkitError(
                f"{folder}: the weights lack {len(missing)} tensors that config.json calls for, "
                f"such as {missing[0]}. Save or download the model again."
            )
        return model.eval().to(self._device)

    def states(self, samples: Floats, layers: Sequence[int]) -> Iterator[Floats]:
        """Yield consecutive blocks (states, layers, width), for samples on the 16-bit scale.

        Long audio passes through overlapping windows, and one fades into the next.
        """
        import torch

        overlap = int(OVERLAP_SECONDS * RATE) // self.hop
        total = len(samples) // self.hop + 1
        # Each window's outermost quarter of the overlap lacks context, and gets no weight.
        fade = np.clip(np.linspace(-0.5, 1.5, overlap, dtype=np.float32), 0, 1)[:, None, None]
        tail = None
        for first, last in windows(total, int(WINDOW_SECONDS * RATE) // self.hop, overlap):
            piece = np.asarray(samples[first * self.hop : last * self.hop], np.float32) / 32768
            with torch.inference_mode():
                found = torch.stack(self._window(piece, layers), dim=1)
                block = found.cpu().numpy()
            block = block[np.minimum(np.arange(last - first), len(block) - 1)]
            if tail is not None:
                block[:overlap] = tail + fade * (block[:overlap] - tail)
            if last < total:
                block, tail = block[:-overlap], block[-overlap:]
            yield block


def windows(total: int, most: int, overlap: int) -> list[tuple[int, int]]:
    """Cover ``total`` states with the fewest windows, of nearly equal lengths up to ``most``.

    >>> windows(100, 100, 10), windows(200, 100, 10)
    ([(0, 100)], [(0, 73), (63, 136), (126, 200)])
    """
    count = max(1, math.ceil((total - overlap) / (most - overlap)))
    starts = [(total - overlap) * index // count for index in range(count + 1)]
    return [(starts[index], starts[index + 1] + overlap) for index in range(count)]


def _standardised(states: Any) -> Any:
    """Give each state mean 0 and variance 1, as the network's next layer would."""
    import torch

    return torch.nn.functional.layer_norm(states, states.shape[-1:])


class Whisper(Network):
    """Whisper's encoder. A window is followed by a second of silence, not padded to 30 s."""

    hop, centre = 320, 0.0

    def __init__(self, folder: Path, device: str) -> None:
        from transformers import WhisperFeatureExtractor
        from transformers.models.whisper.modeling_whisper import WhisperEncoder

        super().__init__(folder, device)
        self._model = self._load(WhisperEncoder, folder, key_mapping={r"^(model\.)?encoder\.": ""})
        self._mels = WhisperFeatureExtractor(feature_size=self._model.config.num_mel_bins)

    def _window(self, samples: Floats, layers: Sequence[int]) -> list[Any]:
        from torch.nn.functional import gelu

        model, padded = self._model, np.pad(samples, (0, int(_PADDING_SECONDS * RATE)))
        mels = self._mels(padded, sampling_rate=RATE, padding="longest", return_tensors="pt")
        states = gelu(model.conv2(gelu(model.conv1(mels.input_features.to(self._device))))).mT
        # The model's own forward method accepts only 30 s.
        found = [states + model.embed_positions.weight[: states.shape[1]]]
        for layer in model.layers[: max(layers)]:
            found.append(layer(found[-1], None))
        last = len(model.layers)
        return [(model.layer_norm if n == last else _standardised)(found[n][0]) for n in layers]

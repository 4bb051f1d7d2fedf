"""Running a pretrained speech encoder over audio of any length.

PyTorch and transformers are imported only when a network is loaded.
"""

import contextlib
import importlib.util
import logging
import math
import os
import pickle
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from boostkit.arrays import Floats
from boostkit.devices import torch_device
from boostkit.errors import BoostkitError
from boostkit.features.whisper_graph import MOST_WEIGHTS, WhisperGraph
from boostkit.formats.pretrained import Pretrained

log = logging.getLogger(__name__)

RATE = 16000
"""Samples per second, for every supported family."""

_PADDING_SECONDS = 1.0
_KEPT_NETWORKS = 3
_POINTERS = ("auto_map", "transformers_weights", "attn_implementation", "_attn_implementation")

_lock = threading.Lock()
_loaded: dict[tuple[str, str, str], "EncoderNetwork"] = {}


@contextlib.contextmanager
def quiet_transformers() -> Iterator[None]:
    """Hide the progress bar, and the report that lists a decoder's weights as unused."""
    from transformers.utils import logging

    level, has_bar = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if has_bar:
            logging.enable_progress_bar()


def has_bfloat16() -> bool:
    """Tell whether this CPU has instructions for bfloat16. Without them, it is the slower type."""
    import torch

    return bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())


def load_model(
    kind: Any, files: Pretrained, device: str, adapter: Path | None = None, **settings: Any
) -> Any:
    """Load weights into a class of transformers, for inference. None of them may be missing.

    ``adapter`` is the file ``adapter.LANGUAGE.*`` of an MMS model.
    """
    import torch

    # PyTorch's CPU library keeps buffers for each of the last 1024 lengths of input: 1 GB.
    for name in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
        os.environ.setdefault(name, "16")
    try:
        with quiet_transformers():
            # Else transformers would follow these settings to other files or code.
            config = {k: v for k, v in files.config.items() if k not in _POINTERS}
            model, report = kind.from_pretrained(
                files.folder,
                config=kind.config_class.from_dict(config),
                use_safetensors=files.weights[0].suffix == ".safetensors",
                weights_only=True,
                local_files_only=True,
                dtype=torch.float32,
                output_loading_info=True,
                **settings,
            )
            if adapter:
                model.load_adapter(
                    adapter.stem.removeprefix("adapter."),
                    use_safetensors=adapter.suffix == ".safetensors",
                    local_files_only=True,
                )
    except MemoryError:
        raise
    except pickle.UnpicklingError:  # PyTorch's own message advises letting the code run
        raise BoostkitError(
            f"{files.folder}: the weights are damaged, or hold more than tensors. Loading them "
            "could run code, so they are refused. Get the model again from a source that you trust."
        ) from None
    except Exception as error:  # each library that reads the files has its own kinds
        reason = " ".join(str(error).split())[:200].rstrip(".")
        raise BoostkitError(
            f"{files.folder}: the model cannot be loaded ({reason}). Are its weights whole, "
            "and those of its config.json? Save or download it again."
        ) from None
    # The embedding of masked frames serves only in pretraining.
    if missing := sorted(k for k in report["missing_keys"] if "masked_spec_embed" not in k):
        raise BoostkitError(
            f"{files.folder}: the weights lack {len(missing)} tensors that config.json calls "
            f"for, such as {missing[0]}. Save or download the model again."
        )
    return model.eval().to(device)


class EncoderNetwork:
    """An encoder in memory. Each family of models says how it turns one window into states."""

    hop: int
    """Samples from one state to the next."""
    centre: float
    """The sample at the centre of the first state."""
    depth: int
    """The number of transformer layers. Layer 0 is their input."""
    width: int
    span: int = 1400
    """The most states in a window. That is 28 seconds, as Whisper has positions for 30."""

    def __init__(self, files: Pretrained, device: str) -> None:
        self._device = device

    @staticmethod
    def usual_layer(depth: int) -> int:
        """Return the layer whose states say most about phones."""
        raise NotImplementedError

    def _window(self, samples: Floats, layers: Sequence[int]) -> list[Any]:
        """Return a tensor (states, width) per layer, for samples between -1 and 1."""
        raise NotImplementedError

    def _fast_arithmetic(self) -> contextlib.AbstractContextManager[Any]:
        """Multiply in bfloat16 on a CPU that has instructions for it.

        That halves the time and moves the states by 1%, about as much as storing them does.
        """
        import torch

        is_faster = self._device == "cpu" and has_bfloat16()
        return torch.autocast("cpu", torch.bfloat16, enabled=is_faster)

    def states(self, samples: Floats, layers: Sequence[int]) -> Iterator[Floats]:
        """Yield consecutive blocks (states, layers, width), for samples on the 16-bit scale.

        Long audio passes through overlapping windows, and one fades into the next.
        """
        import torch

        torch.set_num_threads(1)  # jobs are threads themselves, and the setting is per thread
        overlap = self.span // 7
        total = len(samples) // self.hop + 1
        # Each window's outermost quarter of the overlap lacks context, and gets no weight.
        fade = np.clip(np.linspace(-0.5, 1.5, overlap, dtype=np.float32), 0, 1)[:, None, None]
        tail = None
        for first, last in windows(total, self.span, overlap):
            piece = (samples[first * self.hop : last * self.hop] / 32768).astype(np.float32)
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


class WhisperEncoder(EncoderNetwork):
    """Whisper's encoder. A window is followed by a second of silence, not padded to 30 s."""

    hop, centre = 320, 0.0

    def __init__(self, files: Pretrained, device: str) -> None:
        from transformers import WhisperFeatureExtractor
        from transformers.models.whisper.modeling_whisper import WhisperEncoder

        super().__init__(files, device)
        self._model = load_model(
            WhisperEncoder, files, device, key_mapping={r"^(model\.)?encoder\.": ""}
        )
        config = self._model.config
        self._mels = WhisperFeatureExtractor(feature_size=config.num_mel_bins)
        self.depth, self.width = config.encoder_layers, config.d_model
        self.span = min(self.span, config.max_source_positions - 2 * RATE // self.hop)
        self._graph = self._as_graph() if device == "cpu" and not has_bfloat16() else None

    def _as_graph(self) -> WhisperGraph | None:
        model, config = self._model, self._model.config
        has_runtime = all(map(importlib.util.find_spec, ("onnx", "onnxruntime")))
        is_plain = config.activation_function == "gelu"
        if not (has_runtime and is_plain and model.num_parameters() <= MOST_WEIGHTS):
            return None
        weights = {name: values.numpy() for name, values in model.state_dict().items()}
        del model.layers[:]  # the graph has its own copy
        return WhisperGraph(weights, self.depth, config.encoder_attention_heads)

    @staticmethod
    def usual_layer(depth: int) -> int:
        """Return the last layer, which the decoder reads."""
        return depth

    def _states(self, mels: Any, layers: Sequence[int]) -> list[Any]:
        import torch
        from torch.nn.functional import gelu

        if self._graph:
            return list(map(torch.from_numpy, self._graph.states(mels.numpy(), layers)))
        model = self._model
        with self._fast_arithmetic():  # the model's own forward method accepts only 30 s
            states = gelu(model.conv2(gelu(model.conv1(mels.to(self._device))))).mT
            found = [states + model.embed_positions.weight[: states.shape[1]]]
            for layer in model.layers[: max(layers)]:
                found.append(layer(found[-1], None))
        return [found[n][0] for n in layers]

    def _window(self, samples: Floats, layers: Sequence[int]) -> list[Any]:
        padded = np.pad(samples, (0, int(_PADDING_SECONDS * RATE)))
        mels = self._mels(padded, sampling_rate=RATE, padding="longest", return_tensors="pt")
        pairs = zip(layers, self._states(mels.input_features, layers), strict=True)
        return [(self._model.layer_norm if n == self.depth else _standardised)(s) for n, s in pairs]


class Wav2Vec2(EncoderNetwork):
    """The family that reads the waveform through convolutions: wav2vec2, HuBERT and WavLM."""

    def __init__(self, files: Pretrained, device: str) -> None:
        import transformers

        super().__init__(files, device)
        kind = getattr(transformers, _WAVEFORM_MODELS[files.config["model_type"]])
        self._model = load_model(kind, files, device)
        self._normalises = files.preprocessor.get("do_normalize", True)
        if not (files.preprocessor or files.processor):
            log.warning(
                "%s has no preprocessor_config.json or processor_config.json, so the audio is "
                "normalised. If the model was trained without that, copy its file here.",
                files.folder,
            )
        config = self._model.config
        self.depth, self.width = config.num_hidden_layers, config.hidden_size
        self.hop = self._field = 1
        for kernel, stride in zip(config.conv_kernel, config.conv_stride, strict=True):
            self._field, self.hop = self._field + (kernel - 1) * self.hop, self.hop * stride
        self.centre = self._field / 2

    @staticmethod
    def usual_layer(depth: int) -> int:
        """Return the layer three quarters of the way up. The top ones serve the training task."""
        return math.ceil(depth * 3 / 4)

    def _window(self, samples: Floats, layers: Sequence[int]) -> list[Any]:
        import torch

        inputs = torch.from_numpy(self._inputs(samples)).to(self._device)
        with self._fast_arithmetic():
            found = self._model(inputs[None], output_hidden_states=True).hidden_states
        return [_standardised(found[layer][0].float()) for layer in layers]

    def _inputs(self, samples: Floats) -> Floats:
        if self._normalises and len(samples):
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        return np.pad(samples, (0, self._field))


class Wav2Vec2Bert(Wav2Vec2):
    """w2v-BERT, which reads stacked frames of log mel energies instead of the waveform."""

    def __init__(self, files: Pretrained, device: str) -> None:
        from transformers import SeamlessM4TFeatureExtractor, Wav2Vec2BertModel

        EncoderNetwork.__init__(self, files, device)
        self._model = load_model(Wav2Vec2BertModel, files, device)
        config, stride = (
            self._model.config,
            (files.processor or files.preprocessor).get("stride", 2),
        )
        bins = config.feature_projection_input_dim // stride
        self._mels = SeamlessM4TFeatureExtractor(bins, RATE, bins, stride=stride)
        self.depth, self.width = config.num_hidden_layers, config.hidden_size
        self.hop = 160 * stride  # its frames have 400 samples, and start every 160
        self._field = self.hop + 240
        self.centre = self._field / 2

    def _inputs(self, samples: Floats) -> Floats:
        # The energies are normalised over the window, which any further silence would skew.
        padded = np.pad(samples, (0, max(0, self._field - len(samples))))
        mels = self._mels(padded, sampling_rate=RATE, pad_to_multiple_of=None)
        return np.asarray(mels.input_features[0], np.float32)


_WAVEFORM_MODELS = {
    "wav2vec2": "Wav2Vec2Model",
    "wav2vec2-conformer": "Wav2Vec2ConformerModel",
    "hubert": "HubertModel",
    "wavlm": "WavLMModel",
    "data2vec-audio": "Data2VecAudioModel",
    "unispeech": "UniSpeechModel",
    "unispeech-sat": "UniSpeechSatModel",
}
FAMILIES: dict[str, type[EncoderNetwork]] = {
    "whisper": WhisperEncoder,
    "wav2vec2-bert": Wav2Vec2Bert,
    **dict.fromkeys(_WAVEFORM_MODELS, Wav2Vec2),
}
"""By the ``model_type`` of ``config.json``."""


def load_network(files: Pretrained) -> EncoderNetwork:
    """Load a model once for all of this process's threads."""
    with _lock:
        if (key := (files.digest, torch_device(), repr(files.preprocessor))) not in _loaded:
            if len(_loaded) >= _KEPT_NETWORKS:
                del _loaded[next(iter(_loaded))]
            _loaded[key] = FAMILIES[files.config["model_type"]](files, key[1])
        return _loaded[key]

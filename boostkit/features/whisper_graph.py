"""Whisper's encoder as a graph for ONNX Runtime, which in float32 is faster than PyTorch on a CPU.

The graph is built from the weights, since exporting one takes longer than a short recording.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from boostkit.arrays import Array, Floats

MOST_WEIGHTS = 400_000_000  # a graph is limited to 2 GB
_OPSET, _FILE_VERSION = 20, 9


class _Builder:
    """Collects nodes. Each method returns the name of what its last node gives."""

    def __init__(self, weights: Mapping[str, Floats]) -> None:
        self._weights, self.nodes, self.constants = weights, list[Any](), list[Any]()

    def node(self, kind: str, *inputs: str | Array, **attributes: object) -> str:
        from onnx import helper, numpy_helper

        name, names = f"n{len(self.nodes)}", list[str]()
        for place, one in enumerate(inputs):
            names.append(one if isinstance(one, str) else f"{name}_{place}")
            if not isinstance(one, str):
                self.constants.append(numpy_helper.from_array(one, names[-1]))
        self.nodes.append(helper.make_node(kind, names, [name], **attributes))
        return name

    def _pair(self, name: str) -> list[Floats]:
        return [self._weights[f"{name}.{part}"] for part in ("weight", "bias")]

    def linear(self, states: str, name: str, factor: float = 1.0) -> str:
        product = self.node("MatMul", states, self._weights[f"{name}.weight"].T * factor)
        bias = self._weights.get(f"{name}.bias")
        return product if bias is None else self.node("Add", product, bias * factor)

    def normalised(self, states: str, name: str) -> str:
        return self.node("LayerNormalization", states, *self._pair(name))

    def embedded(self, mels: str) -> str:
        for name, stride in (("conv1", 1), ("conv2", 2)):
            sums = self.node("Conv", mels, *self._pair(name), pads=[1, 1], strides=[stride])
            mels = self.node("Gelu", sums)
        zero = np.zeros(1, np.int64)
        states = self.node("Transpose", self.node("Squeeze", mels, zero))
        length = self.node("Shape", states, end=1)
        places = self.node("Slice", self._weights["embed_positions.weight"], zero, length)
        return self.node("Add", states, places)

    def layer(self, states: str, name: str, heads: int, width: int) -> str:
        seen = self.normalised(states, f"{name}.self_attn_layer_norm")

        def by_head(part: str, order: list[int], factor: float = 1.0) -> str:
            flat = self.linear(seen, f"{name}.self_attn.{part}_proj", factor)
            split = self.node("Reshape", flat, np.array([0, heads, -1]))
            return self.node("Transpose", split, perm=order)

        queries = by_head("q", [1, 0, 2], (width / heads) ** -0.5)
        shares = self.node("Softmax", self.node("MatMul", queries, by_head("k", [1, 2, 0])))
        mixed = self.node("MatMul", shares, by_head("v", [1, 0, 2]))
        mixed = self.node(
            "Reshape", self.node("Transpose", mixed, perm=[1, 0, 2]), np.array([0, -1])
        )
        states = self.node("Add", states, self.linear(mixed, f"{name}.self_attn.out_proj"))
        wide = self.linear(self.normalised(states, f"{name}.final_layer_norm"), f"{name}.fc1")
        return self.node("Add", states, self.linear(self.node("Gelu", wide), f"{name}.fc2"))


class WhisperGraph:
    """One session, which threads may share. The weights have their names in transformers."""

    def __init__(self, weights: Mapping[str, Floats], depth: int, heads: int) -> None:
        import onnxruntime
        from onnx import TensorProto, helper

        builder, width = _Builder(weights), len(weights["conv1.bias"])
        self._outputs = [builder.embedded("mels")]
        for number in range(depth):
            self._outputs.append(builder.layer(self._outputs[-1], f"layers.{number}", heads, width))
        ends = [
            helper.make_tensor_value_info(name, TensorProto.FLOAT, None)
            for name in ("mels", *self._outputs)
        ]
        graph = helper.make_graph(builder.nodes, "encoder", ends[:1], ends[1:], builder.constants)
        opsets = [helper.make_opsetid("", _OPSET)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_FILE_VERSION)
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads = 1  # jobs are threads themselves
        settings.enable_mem_pattern = False  # it would keep a plan for each length of input
        self._session = onnxruntime.InferenceSession(
            model.SerializeToString(), settings, ["CPUExecutionProvider"]
        )

    def states(self, mels: Floats, layers: Sequence[int]) -> list[Floats]:
        """Turn (1, bands, frames) into (states, width) for each layer. Layer 0 is their input."""
        return list(self._session.run([self._outputs[n] for n in layers], {"mels": mels}))

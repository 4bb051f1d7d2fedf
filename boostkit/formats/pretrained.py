"""A pretrained model's files: a local folder, or a repository of the Hugging Face Hub.

Only settings, vocabularies and weights are fetched or read. No code of the model's runs.
"""

import functools
import hashlib
import importlib.metadata
import importlib.util
import json
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from boostkit.errors import BoostkitError, some

_CONFIG = "config.json"
_WEIGHTS = ("model.safetensors", "pytorch_model.bin")
"""In order of preference. Either may come in shards, which NAME.index.json lists."""
_OLDEST = {"torch": (2, 6), "transformers": (5, 4)}
_HUB_NAME = re.compile(r"\w[\w.-]*(/\w[\w.-]*)?", re.ASCII)


class Pretrained(NamedTuple):
    """A model whose files are on this machine."""

    folder: Path
    revision: str
    """The commit on the Hub. It is empty for a local folder."""
    config: dict[str, Any]
    preprocessor: dict[str, Any]
    """The feature extractor's settings, from ``preprocessor_config.json``."""
    processor: dict[str, Any]
    """The same from ``processor_config.json``, which goes first in transformers."""
    weights: list[Path]
    get: Callable[[str], Path | None]
    """Returns a further file if the model has it, after any download."""

    @property
    def digest(self) -> str:
        """The SHA-256 of the weights."""
        return _digest(tuple((p, p.stat().st_size, p.stat().st_mtime_ns) for p in self.weights))


@functools.lru_cache(maxsize=8)
def _digest(files: tuple[tuple[Path, int, int], ...]) -> str:
    digest = hashlib.sha256()
    for path, _, _ in files:
        with open(path, "rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
    return digest.hexdigest()


def require_extra() -> None:
    """Refuse to go on without the packages that run an encoder."""
    for package, oldest in _OLDEST.items():
        if importlib.util.find_spec(package) is None or _version(package) < oldest:
            raise BoostkitError(
                f"a pretrained encoder needs the package {package} {oldest[0]}.{oldest[1]} or "
                "later. Install it with: pip install 'boostkit[encoder]' (or, in boostkit's "
                "source folder, '.[encoder]')"
            )


@functools.cache
def _version(package: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", importlib.metadata.version(package))[:2]))


def read_settings(path: Path | None) -> dict[str, Any]:
    """Read a JSON file of a model. One that is absent holds nothing."""
    if path is None:
        return {}
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise BoostkitError(f"{path} is not JSON ({error}). Get the model again.") from None
    if not isinstance(content, dict):
        raise BoostkitError(f"{path} does not hold a JSON object. Get the model again.")
    return content


def _weights(name: str, get: Callable[[str], Path | None]) -> list[Path]:
    for whole in _WEIGHTS:
        if path := get(whole):
            return [path]
        parts = read_settings(get(f"{whole}.index.json")).get("weight_map")
        if isinstance(parts, dict) and parts:
            is_shard = re.compile(rf"[\w.-]+\{Path(whole).suffix}").fullmatch
            shards = {n: is_shard(n) and get(n) for n in sorted(set(map(str, parts.values())))}
            if absent := [one for one, found in shards.items() if not found]:
                raise BoostkitError(
                    f"{name} has no {some(absent, 3)}, which its {whole}.index.json lists. "
                    "Get the model again."
                )
            return list(filter(None, shards.values()))
    raise BoostkitError(
        f"found no weights of {name}, in {' or '.join(_WEIGHTS)}. Put them in its folder, or "
        "check the network if it is a model on the Hub."
    )


def _collect(name: str, get: Callable[[str], Path | None], types: Collection[str]) -> Pretrained:
    """Check the kind of model before asking for its weights, which may be gigabytes."""
    if (path := get(_CONFIG)) is None:
        raise BoostkitError(
            f"{name} has no {_CONFIG}. Give a model in the format of transformers, as its "
            "save_pretrained writes it."
        )
    config = read_settings(path)
    if (kind := str(config.get("model_type", "unknown"))) not in types:
        raise BoostkitError(
            f"{name} is a model of type '{kind}', which is not a speech encoder that boostkit can "
            f"run. The types are {', '.join(sorted(types))}. Try openai/whisper-tiny."
        )
    preprocessor, processor = (
        read_settings(get(f"{part}_config.json")) for part in ("preprocessor", "processor")
    )
    nested = processor.get("feature_extractor", processor.get("audio_processor"))
    processor = nested if isinstance(nested, dict) else {}
    return Pretrained(path.parent, "", config, preprocessor, processor, _weights(name, get), get)


def is_folder(name: str) -> bool:
    """Tell whether a model's name is that of a local folder."""
    return Path(name).is_dir() or not _HUB_NAME.fullmatch(name)


def find_model(name: str, revision: str, types: Collection[str]) -> Pretrained:
    """Find a model of one of these types, and download it unless it is local or in the cache."""
    require_extra()
    if is_folder(name):
        if not (folder := Path(name)).is_dir():
            raise BoostkitError(
                f"{name}: no such folder. Give a model's folder, or its name on the Hugging Face "
                "Hub, such as openai/whisper-tiny."
            )
        return _collect(name, lambda n: folder / n if (folder / n).is_file() else None, types)
    import huggingface_hub
    from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError

    def download(file: str) -> Path | None:
        try:
            return Path(huggingface_hub.hf_hub_download(name, file, revision=revision or None))
        except Exception as error:  # the client raises those of its HTTP library too
            # Offline, a file that the model lacks cannot be told from one that the cache lacks.
            is_offline = isinstance(error, LocalEntryNotFoundError)
            if isinstance(error, EntryNotFoundError) and not (is_offline and file == _CONFIG):
                return None
            reason = re.split(r"\.\s|\n", str(error).strip())[0][:200].rstrip(". ")
            raise BoostkitError(
                f"the model {name}{f' at revision {revision}' * bool(revision)} is not a folder "
                f"here, and its {file} cannot be had from the Hugging Face Hub "
                f"({type(error).__name__}: {reason}). Check the name and the network, or download "
                "the model elsewhere and give its folder."
            ) from None

    found = _collect(name, download, types)
    return found._replace(revision=found.folder.name)

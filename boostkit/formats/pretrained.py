"""A pretrained model's files: a local folder, or a repository of the Hugging Face Hub.

Only JSON settings and safetensors weights are fetched or read. No code of the model's runs.
"""

import functools
import hashlib
import importlib.util
import json
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from boostkit.errors import BoostkitError, some

_CONFIG, _PREPROCESSOR = "config.json", "preprocessor_config.json"
_WEIGHTS, _INDEX = "model.safetensors", "model.safetensors.index.json"
_HUB_NAME = re.compile(r"\w[\w.-]*(/\w[\w.-]*)?", re.ASCII)


class Pretrained(NamedTuple):
    """A model whose files are on this machine."""

    folder: Path
    revision: str
    """The commit on the Hub. It is empty for a local folder."""
    config: dict[str, Any]
    preprocessor: dict[str, Any]
    weights: list[Path]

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
    for package in ("torch", "transformers"):
        if importlib.util.find_spec(package) is None:
            raise BoostkitError(
                f"a pretrained encoder needs the package {package}. Install it with: "
                "pip install 'boostkit[encoder]' (or, in boostkit's source folder, '.[encoder]')"
            )


def _read_json(path: Path | None) -> dict[str, Any]:
    if path is None:
        return {}
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise BoostkitError(f"{path} is not JSON ({error}). Get the model again.") from None
    if not isinstance(content, dict):
        raise BoostkitError(f"{path} does not hold a JSON object. Get the model again.")
    return content


def _collect(name: str, get: Callable[[str], Path | None], types: Collection[str]) -> Pretrained:
    """Check the kind of model before asking for its weights, which may be gigabytes."""
    if (path := get(_CONFIG)) is None:
        raise BoostkitError(
            f"{name} has no {_CONFIG}. Give a model in the format of transformers, as its "
            "save_pretrained writes it."
        )
    config = _read_json(path)
    if (kind := str(config.get("model_type", "unknown"))) not in types:
        raise BoostkitError(
            f"{name} is a model of type '{kind}', which is not a speech encoder that boostkit can "
            f"run. The types are {', '.join(sorted(types))}. Try openai/whisper-tiny."
        )
    names = [_WEIGHTS]
    if get(_WEIGHTS) is None and isinstance(
        parts := _read_json(get(_INDEX)).get("weight_map"), dict
    ):
        names = sorted(set(map(str, parts.values()))) or names
    weights = [get(one) if re.fullmatch(r"[\w.-]+\.safetensors", one) else None for one in names]
    if absent := [one for one, found in zip(names, weights, strict=True) if found is None]:
        raise BoostkitError(
            f"{name} has no {some(absent, 3)}. Only safetensors weights are loaded, because other "
            "formats can run code. If you trust the model, convert it with transformers, as "
            "AutoModel.from_pretrained(NAME).save_pretrained(FOLDER), and give that folder."
        )
    preprocessor = _read_json(get(_PREPROCESSOR))
    return Pretrained(path.parent, "", config, preprocessor, list(filter(None, weights)))


def is_folder(name: str) -> bool:
    """Tell whether a model's name is that of a local folder."""
    return Path(name).is_dir() or not _HUB_NAME.fullmatch(name)


def find_model(
    name: str, revision: str, types: Collection[str], also: Collection[str] = ()
) -> Pretrained:
    """Find a model of one of these types, and download it unless it is local or in the cache.

    ``also`` names further files to download beside it, if it has them.
    """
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
            if isinstance(error, EntryNotFoundError) and not isinstance(
                error, LocalEntryNotFoundError
            ):
                return None
            if file != _CONFIG and file != _WEIGHTS and isinstance(error, LocalEntryNotFoundError):
                return None  # offline, an optional file cannot be told from an absent one
            reason = re.split(r"\.\s|\n", str(error).strip())[0][:200].rstrip(". ")
            raise BoostkitError(
                f"the model {name}{f' at revision {revision}' * bool(revision)} is not a folder "
                f"here, and its {file} cannot be had from the Hugging Face Hub "
                f"({type(error).__name__}: {reason}). Check the name and the network, or download "
                "the model elsewhere and give its folder."
            ) from None

    found = _collect(name, download, types)
    for file in also:
        download(file)
    return found._replace(revision=found.folder.name)

"""Naming recordings after their files, and telling which names on two sides mean the same one."""

from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import PurePosixPath

from boostkit.formats.corpus.audio import SUFFIXES as AUDIO_SUFFIXES
from boostkit.formats.hypotheses.ctm import Transcription
from boostkit.formats.streams import Name
from boostkit.formats.text import canonical, split_fields


def path_name(path: Name) -> str:
    """Return a path as a key, which has no spaces."""
    return "_".join(split_fields(str(path).replace("\\", "/")))


def path_names(paths: Sequence[Name]) -> list[str]:
    """Do the same for several paths. Where two would become one, a space is written as in a URL.

    >>> path_names(["x y.wav", "x_y.wav", "y z.wav"])
    ['x%20y.wav', 'x_y.wav', 'y_z.wav']
    """
    escaped = {path: path_name(str(path).replace(" ", "%20")) for path in paths}
    uses = Counter(map(path_name, {name: path for path, name in escaped.items()}.values()))
    return [escaped[path] if uses[path_name(path)] > 1 else path_name(path) for path in paths]


def is_audio_name(name: str) -> bool:
    """Tell whether a name ends as that of a recording does."""
    return name[name.rfind(".") :].lower() in AUDIO_SUFFIXES


def without_last_suffix(name: Name) -> str:
    """Return the path of a transcript without the part that tells its format."""
    path = PurePosixPath(path_name(name).removesuffix(".gz"))
    return str(path.parent / path.stem)


def recording_of(name: Name) -> str:
    """Return the recording that a transcript is named for.

    >>> recording_of("out/my talk.wav.json.gz")
    'my_talk'
    """
    path = PurePosixPath(without_last_suffix(name))
    return path.stem if is_audio_name(path.name) else path.name


def distinct_names(paths: Sequence[str], stems: Sequence[str] = ()) -> list[str]:
    """Name each file by its stem, or by its path if another file has that stem too.

    >>> distinct_names(["a/1.wav", "b/1.wav", "b/2 3.wav", "a/1.wav"])
    ['a/1.wav', 'b/1.wav', '2_3', 'a/1.wav']
    """
    whole = [str(PurePosixPath(name)) for name in path_names(paths)]
    stems = stems or [PurePosixPath(path).stem for path in whole]
    uses = Counter(dict(zip(whole, stems, strict=True)).values())
    return [path if uses[stem] > 1 else stem for path, stem in zip(whole, stems, strict=True)]


def _forms(name: str, is_file: bool) -> list[str]:
    """List the ways to write a name, the fullest first.

    >>> _forms("a/b.wav", False), _forms("talk.en", True)
    (['a/b.wav', 'a/b', 'b.wav', 'b'], ['talk.en', 'talk'])
    """
    if not (is_file or is_audio_name(name)):
        return [name]
    *folders, last = name.split("/")
    parts = last.split(".")
    counts = range(len(parts), len(parts) - 2 if is_audio_name(name) else 0, -1)
    ends = [".".join(parts[:count]) for count in counts]
    return ["/".join([*folders[n:], end]) for n in range(len(folders) + 1) for end in ends]


def named_like(
    given: Transcription, known: Collection[str], *, any_case: bool = False, reverse: bool = False
) -> Transcription:
    """Spell the recordings as those that are ``known``, where they can only be the same ones.

    Names are equal in any Unicode normal form. A file's name may have more parts, as
    ``out/talk.en.vtt`` has, and a lone file is the known recording if there is only one. With
    ``reverse``, that holds for the known names, which are those of files. Paths agree by as many
    of their last folders as they share.
    """
    if not (unknown := dict.fromkeys(name for name, _ in given.keys if name not in known)):
        return given

    def forms(name: str, is_file: bool) -> list[str]:
        return _forms(canonical(name.lower() if any_case else name), is_file)

    own = {name for name, _ in given.keys}
    free: dict[str, set[str]] = {}
    for name in (name for name in known if name not in own):
        for form in forms(name, reverse):
            free.setdefault(form, set()).add(name)
    claims: dict[str, dict[tuple[int, bool], list[str]]] = {}  # by how closely they fit
    for name in unknown:
        fit = next((form for form in forms(name, given.is_named_by_file) if form in free), None)
        if fit is not None and len(free[fit]) == 1:
            closeness = fit.count("/"), is_audio_name(fit)
            claims.setdefault(min(free[fit]), {}).setdefault(closeness, []).append(name)
    closest = {target: names[max(names)] for target, names in claims.items()}
    new = {names[0]: target for target, names in closest.items() if len(names) == 1}
    if len(own) == len(known) == 1 and (given.is_named_by_file or reverse):
        new = dict(zip(own, known, strict=True))
    return given._replace(keys=[(new.get(name, name), channel) for name, channel in given.keys])

"""Stage 0: from the user's corpus to data and lang directories."""

from pathlib import Path

from boostkit.formats.corpus.dict_dir import UNKNOWN_WORD
from boostkit.formats.own import orthography
from boostkit.local.prepare_custom import CustomOptions
from boostkit.pipeline.prepare.own.untranscribed import PART
from boostkit.recipe.decisions import measured
from boostkit.recipe.earlier import renew_start
from boostkit.recipe.work import Work


def _prepare(work: Work, corpus: Path, root: Path, **changes: object) -> None:
    options = {name: text for name, text in work.given.items() if name in vars(CustomOptions())}
    given = corpus.absolute(), work.options.lexicon, root
    own = {"rounds": None, "start_from": work.start if work.options.start_from else None}
    work.run("prepare-custom", *given, **options | own | changes)


def _has_long_recordings(root: Path) -> bool:
    return (root / "long/text").is_file()


def _cut_long_recordings(work: Work, root: Path) -> None:
    """Cut the recordings roughly, train a model on that, and cut them again with the model."""
    run, lang, rough, config = work.run, root / "lang", root / "rough", root / "local/mfcc.conf"
    parts = [root / name for name in ("long", "train", "dev") if (root / name / "text").is_file()]
    gaussians = min(int(measured(root)["gaussians"]), 3000)
    run("prepare-lang", root / "local/dict", UNKNOWN_WORD, root / "local/lang", lang)
    run("cut-long-recordings", lang, *parts, rough, mfcc_config=config)
    run("make-mfcc", rough, mfcc_config=config)
    run("compute-cmvn-stats", rough)
    work.train_monophones(rough, root, root, 1000)
    work.train_triphones(rough, root, root, min(gaussians // 2, 400), gaussians)
    run("cut-long-recordings", lang, *parts, root / "cut", model=root / "tri1", model_data=rough)


def _divide(work: Work) -> None:
    data, cutting = work.data, work.exp / "cutting"
    if not _has_long_recordings(cutting):
        _prepare(work, work.corpus, data)
    if _has_long_recordings(data) or _has_long_recordings(cutting):
        _prepare(work, work.corpus, cutting, dev="", test="", start_from=None)
        if _has_long_recordings(cutting):
            _cut_long_recordings(work, cutting)
            decided = cutting / "local/dict" / orthography.FILE_NAME  # the cut text has no marks
            spelling = decided if decided.is_file() else work.options.orthography
            # This has the corpus's unchecked phrases too, which the cut one lacks.
            more = cutting / PART if work.options.untranscribed else None
            changes = {"skip_bad": True, "orthography": spelling, "untranscribed": more}
            _prepare(work, cutting / "cut", data, **changes)
        else:  # the corpus has none any more
            _prepare(work, work.corpus, data)


def prepare_corpus(work: Work) -> None:
    """Check the corpus, cut any long recordings, and make the lexicon and the language model."""
    _divide(work)
    if renew_start(work):  # other speech may now be free to hold out
        _divide(work)
    work.make_lang(work.data / "local/dict", work.data / "lang")
    if work.chosen.is_released:
        print(
            "An earlier release began this work. A new --workdir would get today's better models."
        )

"""The recipe's sequence of steps. Each stage is a flat list of commands."""

import contextlib
import shlex
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.pipeline.boost.planning.facts import ENCODER_SETS
from boostkit.pipeline.prepare.rescoring_model import kept_rescoring_model
from boostkit.recipe.decisions import ENSEMBLE
from boostkit.recipe.options import record
from boostkit.recipe.preparation import prepare_corpus
from boostkit.recipe.units import choose_units, decoding_language
from boostkit.recipe.work import Work

_WORD_LIST_COPIES = 2


class Trained(NamedTuple):
    """What the recipe made."""

    directory: Path
    """The ensemble."""
    dev_wer: float | None
    """In percent, on the held-out speech. None if the recipe was stopped before tuning."""


def features(work: Work) -> None:
    """Compute the features of the speech to train on, to tune on and to measure on."""
    data, chosen = work.data, work.chosen
    if chosen.is_word_list:
        varied = {"copies": _WORD_LIST_COPIES, "keep_speakers": chosen.adapt}
        work.imitate(data / "train", chosen.train, **varied)
    work.make_features(chosen.train)
    work.make_features(data / "dev")
    work.gather(data / "dev", data / "dev_files", as_new=True)
    if chosen.is_word_list:
        work.gather(data / "dev", chosen.tune, as_new=True, copies=1)


def monophones(work: Work) -> None:
    """Get first alignments from a flat start."""
    chosen = work.chosen
    given = chosen.train, work.data, work.exp, chosen.mono_utterances
    work.train_monophones(*given, quiet_is_silence=chosen.has_network)


def triphones(work: Work) -> None:
    """Improve them with context-dependent phones."""
    data, exp, chosen = work.data, work.exp, work.chosen
    work.train_triphones(
        chosen.train, data, exp, chosen.leaves, chosen.gaussians, **chosen.schedule
    )
    given = chosen.train, data / "lang", exp / "tri1", exp / "tri1_ali"
    work.run("align-si", *given, **chosen.aligning)


def _better_alignments(work: Work) -> None:
    run, exp, chosen = work.run, work.exp, work.chosen
    sizes, given = (chosen.leaves, chosen.gaussians), (chosen.train, work.data / "lang")
    run("train-lda-mllt", *sizes, *given, exp / "tri1_ali", exp / "tri2b", **chosen.schedule)
    run(chosen.aligner, *given, exp / "tri2b", exp / "tri2b_ali", **chosen.aligning)
    if chosen.adapt:
        run("train-sat", *sizes, *given, exp / "tri2b_ali", chosen.model, **chosen.schedule)
        run("align-fmllr", *given, chosen.model, chosen.ali, **chosen.aligning)


def _pronunciation_probabilities(work: Work) -> None:
    chosen, lang, local = work.chosen, work.data / "lang", work.data / "local"
    work.run("get-prons", chosen.train, lang, chosen.ali, local / "dict", local / "dict_prons")
    work.make_lang(local / "dict_prons", chosen.lang)


def _encoder_features(work: Work) -> None:
    run, chosen, model = work.run, work.chosen, work.options.front_end
    sets = {"layer": "usual,lower,lower+usual", "feature_set": ",".join(ENCODER_SETS)}
    run("make-encoder-feats", chosen.train, model=model, ali=chosen.ali, **sets)
    run("make-encoder-feats", chosen.tune, like=chosen.train)
    if chosen.train_on_dev and chosen.keeps_features:
        run("make-encoder-feats", work.data / "dev", like=chosen.train)


def _train_again_on_all(work: Work) -> None:
    run, data, chosen = work.run, work.data, work.chosen
    everything, ali = data / "all", work.exp / "all_ali"
    copies, pooled = (
        _WORD_LIST_COPIES * chosen.is_word_list,
        chosen.adapt or not chosen.is_word_list,
    )
    print("Training again, with the held-out speech too.", flush=True)
    work.gather(data / "train", data / "dev", everything, copies=copies, keep_speakers=pooled)
    if work.options.has_encoder and not chosen.keeps_features:
        run("make-encoder-feats", everything, like=chosen.train)
    run(chosen.aligner, everything, data / "lang", chosen.model, ali, **chosen.aligning)
    start = chosen.tuned if chosen.has_network else None
    work.boost(everything, ali, chosen.final, dev="", start_from=start)
    lang = decoding_language(work, chosen.units, with_dev=True)
    run("copy-tuning", chosen.tuned, chosen.final, lang=lang)


def boosting(work: Work) -> None:
    """Train the system that boosting starts from, and then the ensemble."""
    chosen = work.chosen
    if chosen.adapt or chosen.has_network:
        _better_alignments(work)
    if chosen.lang != work.data / "lang":
        _pronunciation_probabilities(work)
    if work.options.has_encoder:
        _encoder_features(work)
    choose_units(work)
    tuning = {
        "dev": chosen.tune,
        "dev_lang": chosen.lang_test,
        "rescore": work.given.get("rescore"),
    }
    patience = 0 if chosen.train_on_dev else 2
    work.boost(chosen.train, chosen.ali, chosen.tuned, patience=patience, **tuning)
    if chosen.train_on_dev:
        _train_again_on_all(work)


def measuring(work: Work) -> None:
    """Decode the held-out speech, and write the report."""
    run, chosen, dev = work.run, work.chosen, work.data / "dev_files"
    out = chosen.tuned / "decode_dev"
    given = chosen.tuned, chosen.lang_test, dev, out
    work.dev_wer = run("decode-boost", *given, rescore=kept_rescoring_model(chosen.tuned)).wer
    if chosen.unit == "character":
        run("compute-wer", dev / "text", out / "text", cer=True)
    run("report", chosen.tuned, output=work.workdir / "report.html")
    if chosen.is_word_list:
        print("The learners were chosen on these clips and on joined ones.")
    print("The vote was tuned on this speech, so expect somewhat more errors on new recordings.")
    if chosen.train_on_dev:
        print(f"These figures are of {chosen.tuned}. {chosen.final} has learnt that speech too.")
    print(f"To use it: boostkit transcribe {shlex.quote(str(chosen.final))} AUDIO...")


STAGES = (
    ("Checking the corpus", prepare_corpus),
    ("Features", features),
    ("Monophones (a first run also compiles the code)", monophones),
    ("Triphones", triphones),
    ("Boosting", boosting),
    ("The held-out speech, with each file taken by itself as transcribe does", measuring),
)
"""Their places are the numbers of ``--stage``, which users' scripts rely on."""


def _check_inputs(work: Work) -> None:
    """Refuse now what would otherwise show only after the alignments have been trained."""
    options, name = work.options, work.options.front_end
    if options.rescore and not options.rescore.exists():
        raise BoostkitError(f"--rescore {options.rescore}: no such file.")
    advice = f"--front-end must be mfcc, mfcc_pitch, paper or a speech encoder, not '{name}'."
    if not options.front_end:
        raise BoostkitError(advice)
    if options.has_encoder:
        try:
            work.run("make-encoder-feats", model=options.front_end)
        except BoostkitError as error:
            raise BoostkitError(f"{error}\n{advice}") from None


def follow(work: Work) -> Trained:
    """Run the stages that the options ask for. Each command keeps its finished work."""
    _check_inputs(work)
    for number, (title, stage) in enumerate(STAGES):
        if work.options.stage <= number <= work.options.stop_stage:
            work.run.heading(f"Stage {number}: {title}")
            stage(work)
            record(work.given, work.workdir)  # not before, since an option may yet be refused
    if work.dev_wer is None:
        with contextlib.suppress(BoostkitError):
            work.dev_wer = read_ensemble(work.chosen.tuned).settings.get("dev_wer")
    return Trained(work.workdir / ENSEMBLE, work.dev_wer)

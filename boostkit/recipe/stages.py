"""The recipe's sequence of steps. Each stage is a flat list of commands."""

import contextlib
from collections.abc import Callable, Container

from boostkit.errors import BoostkitError
from boostkit.jobs.progress import listening, reached
from boostkit.pipeline.prepare.feature_reuse import also_from
from boostkit.recipe import earlier, going_on
from boostkit.recipe.costs import steps_of
from boostkit.recipe.measuring import Trained, measuring, so_far
from boostkit.recipe.options import record, recorded_path
from boostkit.recipe.preparation import prepare_corpus
from boostkit.recipe.timing import Estimate, TimedStep, measure_speed
from boostkit.recipe.units import choose_units, decoding_language
from boostkit.recipe.work import Work

_WORD_LIST_COPIES = 2
_STATES: dict[str, object] = {"layer": "several", "dim": 192, "add_filterbank": True}


def features(work: Work) -> None:
    """Compute the features of the speech to train on, to tune on and to measure on."""
    data, chosen = work.data, work.chosen
    if chosen.is_word_list:
        varied = {"copies": _WORD_LIST_COPIES, "keep_speakers": chosen.adapt}
        work.imitate(data / "train", chosen.train, **varied)
    work.make_features(chosen.train)
    work.make_features(data / "dev")
    work.gather(data / "dev", data / "dev_files", prior=chosen.train)
    if chosen.is_word_list:
        work.gather(data / "dev", chosen.tune, prior=chosen.train, copies=1)
    if work.untranscribed:
        work.make_features(work.untranscribed, prior=chosen.train)


def monophones(work: Work) -> None:
    """Get first alignments from an earlier ensemble, or else from a flat start."""
    if going_on.align_with_earlier(work):
        return
    chosen = work.chosen
    given = chosen.train, work.data, work.exp, chosen.mono_utterances
    work.train_monophones(*given, quiet_is_silence=chosen.has_network)


def triphones(work: Work) -> None:
    """Improve them with context-dependent phones."""
    data, exp, chosen = work.data, work.exp, work.chosen
    if (ali := going_on.first_alignments(work)) and chosen.model != exp / "tri1":
        print("The earlier ensemble's alignments are better than these would be.")
        return
    work.train_triphones(chosen.train, data, exp, *chosen.first_sizes, ali=ali, **chosen.schedule)
    given = chosen.train, data / "lang", exp / "tri1", exp / "tri1_ali"
    work.run("align-si", *given, **chosen.aligning)


def _better_alignments(work: Work) -> None:
    run, exp, chosen = work.run, work.exp, work.chosen
    sizes, given = chosen.first_sizes, (chosen.train, work.data / "lang")
    ali = going_on.first_alignments(work) or exp / "tri1_ali"
    if not going_on.has_adapted_space(work):
        run("train-lda-mllt", *sizes, *given, ali, exp / "tri2b", **chosen.schedule)
        run(chosen.aligner, *given, exp / "tri2b", ali := exp / "tri2b_ali", **chosen.aligning)
    if chosen.adapt:
        run("train-sat", *sizes, *given, ali, chosen.model, **chosen.schedule)
        run("align-fmllr", *given, chosen.model, chosen.ali, **chosen.aligning)


def _pronunciation_probabilities(work: Work) -> None:
    chosen, lang, local = work.chosen, work.data / "lang", work.data / "local"
    work.run("get-prons", chosen.train, lang, chosen.ali, local / "dict", local / "dict_prons")
    work.make_lang(local / "dict_prons", chosen.lang)


def _encoder_features(work: Work) -> None:
    run, chosen, model = work.run, work.chosen, work.options.front_end
    sets = {"feature_set": ",".join(chosen.encoder_sets)}
    if kept := going_on.kept_projection(work):
        run("make-encoder-feats", chosen.train, like=kept, **sets)
    else:
        layers = _STATES if chosen.has_network else {"layer": "usual,lower,lower+usual"}
        run("make-encoder-feats", chosen.train, model=model, ali=chosen.ali, **sets, **layers)
    for held in dict.fromkeys([chosen.tune, work.data / "dev_files", work.untranscribed]):
        if held:
            run("make-encoder-feats", held, like=chosen.train)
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
    further = work.untranscribed if start else None  # with the labels that were found for it
    work.boost(everything, ali, chosen.final, dev="", start_from=start, untranscribed=further)
    lang = decoding_language(work, chosen.units, with_dev=True)
    run("copy-tuning", chosen.tuned, chosen.final, lang=lang)
    earlier.note_learnt(work, chosen.final, chosen.tuned, data / "dev")


def boosting(work: Work) -> None:
    """Train the system that boosting starts from, and then the ensemble."""
    chosen = work.chosen
    if chosen.adapt or chosen.has_network:
        _better_alignments(work)
    if chosen.lang != work.data / "lang":
        _pronunciation_probabilities(work)
    reached("alignments")
    if work.options.has_encoder:
        _encoder_features(work)
        reached("encoder")
    choose_units(work)
    reached("units")
    tuning = {
        "dev": chosen.tune,
        "dev_lang": chosen.lang_test,
        "rescore": work.given.get("rescore"),
        "start_from": going_on.carried_networks(work),
        "untranscribed": work.untranscribed,
    }
    patience = 0 if chosen.train_on_dev else 2
    if chosen.has_network:  # it is the final ensemble that finds bad transcripts
        tuning["score_learners"] = "needed" if chosen.train_on_dev else "first"
    work.boost(chosen.train, chosen.ali, chosen.tuned, patience=patience, **tuning)
    before = None if going_on.why_afresh(work) else work.start
    earlier.note_learnt(work, chosen.tuned, before, work.data / "train", work.untranscribed)
    reached("tuning")
    if chosen.train_on_dev:
        _train_again_on_all(work)
    earlier.note_finished(work)


STAGES: tuple[tuple[str, Callable[[Work], Trained | None]], ...] = (
    ("Checking the corpus", prepare_corpus),
    ("Features", features),
    ("Monophones (a first run also compiles the code)", monophones),
    ("Triphones", triphones),
    ("Boosting", boosting),
    ("Error rates, with each file taken by itself as transcribe does", measuring),
)
"""Their places are the numbers of ``--stage``, which users' scripts rely on."""


def _check_inputs(work: Work) -> None:
    """Refuse now what would otherwise show only after the alignments have been trained."""
    options, name = work.options, work.options.front_end
    if options.rescore and not options.rescore.exists():
        raise BoostkitError(f"--rescore {options.rescore}: no such file.")
    earlier.check_source(work)
    advice = f"--front-end must be mfcc, mfcc_pitch, paper or a speech encoder, not '{name}'."
    if not options.front_end:
        raise BoostkitError(advice)
    if options.has_encoder:
        try:
            work.run("make-encoder-feats", model=options.front_end)
        except BoostkitError as error:
            raise BoostkitError(f"{error}\n{advice}") from None


def _estimate(work: Work, stages: Container[int]) -> Callable[[str], None]:
    """Say how long some stages will take. Return what takes their milestones, and corrects that."""
    steps = [
        step
        for number, own in steps_of(work).items()
        if number in stages
        for step in (*own, TimedStep(f"stage {number}", 0.0))
    ]
    estimate = Estimate(steps, measure_speed(work.jobs.workers))

    def tell(milestone: str) -> None:
        estimate.finish(milestone)
        if estimate.seconds_left and (news := estimate.news()):
            print(news, flush=True)

    tell("start")
    return tell


def _has_new_test(work: Work) -> bool:
    test, before = work.options.test, recorded_path("test", work.workdir)
    return bool(test and test.resolve() != before and (work.data / "train").is_dir())


def follow(work: Work) -> Trained:
    """Run the stages that the options ask for. Each command keeps its finished work."""
    _check_inputs(work)
    due = [n for n in range(len(STAGES)) if work.options.stage <= n <= work.options.stop_stage]
    later, trained = [number for number in due if number], None
    with contextlib.ExitStack() as stack:
        earlier.keep_start(work)
        if source := work.options.start_from:
            stack.enter_context(also_from(source.resolve().parent.parent / "data"))
        for number in [0, *later] if _has_new_test(work) else due:
            title, stage = STAGES[number]
            work.run.heading(f"Stage {number}: {title}")
            if [number] == later[:1]:
                stack.enter_context(listening(_estimate(work, later)))
            trained = stage(work)
            record(work.given, work.workdir)  # not before, since an option may yet be refused
            reached(f"stage {number}")
    if due == [0]:  # whoever only checks a corpus wants to know what training on it would take
        _estimate(work, range(len(STAGES)))
    return trained or so_far(work)

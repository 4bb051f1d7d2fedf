"""What a run takes over from earlier work: alignments, networks, units, an encoder's projection."""

import os
from pathlib import Path

from boostkit.errors import counted
from boostkit.features.encoder import EncoderOptions
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.own.network import NAME, write_network
from boostkit.formats.text import read_joined, read_keyed, write_keyed
from boostkit.jobs.progress import quietly
from boostkit.jobs.stage import Stage
from boostkit.pipeline.boost.portable import kept_extractors
from boostkit.pipeline.prepare import feature_sets
from boostkit.pipeline.prepare.extraction import OutputOptions
from boostkit.pipeline.prepare.own.known_speech import LearntSpeech, items_of
from boostkit.pipeline.store.feature_settings import recorded_extractor
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir
from boostkit.recipe import carrying
from boostkit.recipe.earlier import MIXTURES, NETWORKS, UNITS
from boostkit.recipe.work import Work

_MOST_GROWTH = 1.5
"""A network that goes on gets few epochs, so most of the speech must be what it began with."""
_PROJECTED = "local/projection"


def why_afresh(work: Work) -> str:
    """Say why nothing but alignments may be taken from the earlier ensemble, if that is so."""
    if not (learnt := work.options.start_from and LearntSpeech.read(work.start)):
        return "nothing records which speech the earlier ensemble has learnt"
    if work.facts().hours > _MOST_GROWTH * learnt.first_hours:
        return "the corpus has grown by over half since the earlier ensemble began"
    for part in ("dev", "test")[: 1 + bool(work.options.test)]:
        data = work.data / part
        if (data / "wav.scp").is_file() and (count := sum(map(learnt.has, items_of(data)))):
            return (
                f"the earlier ensemble has learnt {counted(count, 'utterance')} of the {part} set"
            )
    return ""


def _mixtures(work: Work) -> tuple[ModelDir, str, dict[int, int]] | None:
    """Return any mixtures that can align, their feature set, and their phone for each of ours."""
    root = work.start / MIXTURES
    for path in root.glob("**/final.mdl") if work.options.start_from else ():
        if phones := carrying.stand_ins(model := ModelDir(path.parent), work.data / "lang"):
            return model, path.parent.name * (path.parent != root), phones
    return None


def first_alignments(work: Work) -> Path | None:
    """Name the earlier ensemble's alignments of the training data, if it can make them."""
    return work.exp / "start_ali" if _mixtures(work) else None


def _has_features(work: Work, name: str) -> bool:
    """Tell whether a set of the training data is what the earlier ensemble had under that name."""
    theirs, ours = (
        recorded_extractor(feature_sets.set_directory(owner, name))
        for owner in (work.start, work.chosen.train)
    )
    return bool(theirs and ours and theirs.gives_same(ours))


def _features_of_mixtures(work: Work, name: str) -> Path:
    """Return the training data with the earlier front end. An exported model records none."""
    train, theirs = work.chosen.train, feature_sets.set_directory(work.start, name)
    extractor, cmvn = recorded_extractor(theirs), feature_sets.normalisation(theirs)
    is_same = _has_features(work, name) and cmvn == feature_sets.normalisation(train)
    if not extractor or (is_same and not name):
        return train
    sets = {work.data / "train_start": (feature_sets.framed_like(extractor, train), cmvn)}
    feature_sets.make_feature_sets(train, sets, OutputOptions(), work.jobs)
    return work.data / "train_start"


def align_with_earlier(work: Work) -> bool:
    """Write ``first_alignments``, or else tell that a flat start is needed."""
    if not (found := _mixtures(work)):
        if work.options.start_from:
            print("The earlier ensemble has no mixtures for these phones, so it cannot align.")
        return False
    (source, name, phones), lang, model = found, work.data / "lang", work.exp / "start_mixtures"
    inputs = [*source.files, lang / "phones.txt", lang / "topo"]
    with quietly(), Stage(model, "renumber", inputs, replaces=MODEL_FILES) as stage:
        if not stage.done:
            carrying.write_renumbered(source, phones, lang, stage.output)
    print(f"{work.options.start_from} gives the first alignments.", flush=True)
    given = _features_of_mixtures(work, name), lang, model, first_alignments(work)
    work.run("align-fmllr" if source.is_adapted else "align-si", *given, **work.chosen.aligning)
    return True


def has_adapted_space(work: Work) -> bool:
    """Tell whether adapted training can begin at once, with the earlier projection."""
    if not (found := _mixtures(work)) or not work.chosen.adapt or why_afresh(work):
        return False
    model, name, _ = found
    is_projected = model.is_adapted and (model.path / "final.mat").is_file()
    return is_projected and _features_of_mixtures(work, name) == work.chosen.train


def earlier_units(work: Work) -> str:
    """Return the units that were chosen for much the same corpus, or nothing."""
    path = work.start / UNITS
    return read_joined(path).strip() if path.is_file() and not why_afresh(work) else ""


def _places(work: Work) -> dict[int, ModelDir]:
    """Give the deep networks of this run's preset, by their rounds, earlier ones of their sets."""
    preset = work.plan(work.chosen.tuned).preset
    learners = preset.learners if work.chosen.adapt else preset.unadapted or preset.learners
    left, places = sorted((work.start / NETWORKS).glob(f"*/*/{NAME}")), {}
    for number, learner in enumerate(learners, 1):
        kind, _, name = learner.split()[0].partition("@")
        path = next((path for path in left if path.parent.parent.name == name), None)
        if kind == "deep-tdnn" and path and _has_features(work, name):
            left.remove(path)
            places[number] = ModelDir(path.parent)
    return {number: one for number, one in places.items() if not one.network.is_recurrent}


def carried_networks(work: Work) -> Path | None:
    """Return the earlier networks on this run's tree, for ``train_boost --start-from``."""
    if not (work.options.start_from and work.chosen.has_network):
        return None
    ali, out, places = ModelDir(work.chosen.ali), work.exp / "start_networks", _places(work)
    phones = {n: carrying.stand_ins(one, work.data / "lang") for n, one in places.items()}
    lack = "the earlier ensemble has none for these features and phones"
    if reason := why_afresh(work) if places and all(phones.values()) else lack:
        print(f"The networks begin afresh, because {reason}.", flush=True)
        return None
    inputs = [path for one in (*places.values(), ali) for path in one.files]
    inputs += job_files(ali.path, "ali")
    with quietly(), Stage(out, "retie", inputs, list(places), replaces=["[0-9]*/*"]) as stage:
        for number, source in () if stage.done else places.items():
            (folder := stage.output / str(number)).mkdir()
            ali.copy_to(folder, ("tree", "final.mdl", "phones.txt"))
            write_network(folder, carrying.retied_network(source, phones[number] or {}, ali))
    print("The earlier networks go on learning. They have not learnt the dev set.", flush=True)
    return out


def kept_projection(work: Work) -> Path | None:
    """Name what has projections of this encoder for much the same corpus, for ``--like``.

    New ones would change the features of every recording, and so run the encoder on them all.
    """
    model, hours, record = work.options.front_end, work.facts().hours, work.data / _PROJECTED

    def has_sets(owner: Path) -> bool:
        sets = map(kept_extractors(owner).get, work.chosen.encoder_sets)
        names = model, os.path.abspath(model)
        return all(isinstance(one, EncoderOptions) and one.model in names for one in sets)

    if not why_afresh(work) and has_sets(work.start):
        return work.start
    fitted = float(read_keyed(record)["hours"]) if record.is_file() else 0.0
    if hours <= _MOST_GROWTH * fitted and has_sets(work.chosen.train):
        return work.chosen.train
    write_keyed(record, {"hours": str(hours)})
    return None

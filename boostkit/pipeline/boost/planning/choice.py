"""Which preset suits a corpus, and why."""

import dataclasses
from typing import NamedTuple

from boostkit.formats.own.plan import Preset
from boostkit.pipeline.boost.planning import presets
from boostkit.pipeline.boost.planning.facts import Facts

_NETWORK_HOURS = 2


class PresetChoice(NamedTuple):
    """A preset, and the end of a sentence that begins "It was chosen because"."""

    preset: Preset
    reason: str


def choose(facts: Facts) -> PresetChoice:
    """Choose for a new ensemble.

    >>> preset, reason = choose(Facts(hours=5.3, speakers=28, is_adapted=True))
    >>> preset.name, reason
    ('mixed', 'there are 5.3 hours of speech, and the speakers are adapted to')
    """
    if facts.has_states:
        return PresetChoice(presets.ENCODER_NETWORK, "the data has an encoder's states")
    is_plain = facts.front_end not in ("paper", "encoder", "other") and not facts.is_word_list
    if facts.has_filterbank and is_plain:
        return PresetChoice(presets.NETWORK, "the data has filterbank features for a deep network")
    return choose_as_second_release(facts)


def choose_as_second_release(facts: Facts) -> PresetChoice:
    """Choose as the recipes of release 7d7f66d did, whose ensembles keep to this rule."""
    if facts.front_end == "paper":
        return PresetChoice(presets.PAPER, "the features are those of the AnyBoost paper")
    hours = f"{facts.hours:.1f} hours of speech"
    if facts.front_end == "encoder":
        choice = PresetChoice(presets.ENCODER, "the data has the features of a pretrained encoder")
    elif facts.is_adapted and facts.hours >= _NETWORK_HOURS and facts.front_end != "other":
        choice = PresetChoice(presets.MIXED, f"there are {hours}, and the speakers are adapted to")
    elif facts.is_word_list:
        return PresetChoice(presets.WORD_LIST, "most utterances are one word")
    elif facts.front_end == "other":
        return PresetChoice(
            presets.MIXTURES, "no preset is made for these features or this first model"
        )
    else:
        lack = f"there are only {hours}" if facts.is_adapted else "the speakers are not adapted to"
        return PresetChoice(presets.MIXTURES, lack)
    if facts.is_word_list:
        training = {**choice.preset.training, **presets.WORD_LIST.training}
        preset = dataclasses.replace(choice.preset, training=training)
        return PresetChoice(
            preset, f"{choice.reason}; MMI is off, since most utterances are one word"
        )
    return choice

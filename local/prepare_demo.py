#!/usr/bin/env python3
"""Synthesise a small noisy corpus, with no download.

eSpeak NG reads sentences of easily confused words in many voices. Training, dev and test sets
have no voice in common, and the language model knows nothing of word order, so that recognisers
make errors. The speech is synthetic: it shows that the tools work, not which method is best.
Writes DATA_ROOT/{train,dev,test}, DATA_ROOT/local/{dict,wav} and DATA_ROOT/local/lm.arpa.gz.

Example:
  boostkit prepare-demo --min-snr 5 --max-snr 20 data
"""

import dataclasses
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from boostkit.arrays import Floats
from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.audio import write_wav
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.text import write_lines
from boostkit.jobs.progress import progress
from boostkit.jobs.stage import Stage
from boostkit.options import Options, option
from boostkit.pipeline.prepare.corpus import LANGUAGE_MODEL, Utterance, write_corpus
from boostkit.pipeline.prepare.espeak import Delivery, Synthesiser

TASK = "Prepare"

log = logging.getLogger("boostkit.local.prepare_demo")

SLOTS = {
    "name": "BEN KEN DAN JAN PAM SAM TIM KIM JIM TOM DON RON JOAN JANE",
    "did": "TOOK SHOOK BOUGHT BROUGHT CAUGHT SOLD HELD FOUND "
    "PACKED STACKED PICKED KICKED LOST TOSSED",
    "do": "TAKE MAKE BAKE SHAKE BRING FLING SEND MEND LEND FIND BIND FILL SPILL SELL",
    "count": "THREE FOUR FIVE SIX NINE TEN THIRTEEN THIRTY "
    "FOURTEEN FORTY FIFTEEN FIFTY SIXTEEN SIXTY",
    "kind": "RED WET DEAD BIG PINK THIN THICK FINE WHITE "
    "WIDE LIGHT BRIGHT OLD COLD GOLD GREEN CLEAN",
    "thing": "BAT CAT HAT MAT CAP MAP BAG RAG PIN BIN TIN "
    "PEN HEN PAN FAN VAN BOAT COAT GOAT SHIP CHIP",
    "things": "BATS CATS HATS MATS CAPS MAPS BAGS RAGS PINS "
    "BINS PENS HENS PANS FANS BOATS COATS GOATS",
    "where": "NEAR BY FROM UNDER OVER BEHIND BESIDE",
    "whose": "MY HIS HER THIS THAT",
    "when": "TODAY TONIGHT MONDAY SUNDAY NOW SOON",
    "letter": "B C D E G P T V F S M N J K",
}
PATTERNS = (
    "name did whose kind thing",
    "name did count kind things",
    "name did count things where whose thing",
    "do whose kind thing when",
    "do count things where whose kind thing",
    "do name count things when",
    "do thing letter letter letter count",
)

_RATE = 16000
_LEVEL = 2000  # root mean square of the speech, on the 16-bit scale
_NOISE_SAMPLES = 1 << 18
_UNLIKE_SPEECH = re.compile(r"robo|whisper|demonic|croak|fast|ricishay|tweaky|\W", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Design(Options):
    """The size and difficulty of the corpus."""

    train_sentences: int = option(550, "sentences to train on, of about 2.3 s each", least=1)
    dev_sentences: int = option(250, "sentences to tune on", least=1)
    test_sentences: int = option(250, "sentences to test on", least=1)
    min_snr: float = option(10.0, "lowest signal-to-noise ratio in dB", least=-20, most=100)
    max_snr: float = option(25.0, "highest signal-to-noise ratio in dB", least=-20, most=100)
    seed: int = option(0, "seed of all random choices", least=0, most=2**31 - 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_snr > self.max_snr:
            raise BoostkitError(f"--min-snr must be at most --max-snr, which is {self.max_snr:g}.")


def deal_voices(voices: list[str]) -> dict[str, list[str]]:
    """Give a sixth of the voices each to dev and test."""
    usable = [voice for voice in voices if not _UNLIKE_SPEECH.search(voice)]
    dev, test = usable[1::6], usable[4::6]
    return {"train": [v for v in usable if v not in dev + test], "dev": dev, "test": test}


def coloured_noises(random: np.random.Generator) -> list[Floats]:
    """Return loops of unit power, from white noise to a rumble."""
    hertz = np.maximum(np.fft.rfftfreq(_NOISE_SAMPLES, 1 / _RATE), 200)
    noises = []
    for slope in (0, 0.25, 0.5, 0.75, 1):
        noise = np.fft.irfft(np.exp(2j * np.pi * random.random(len(hertz))) / hertz**slope)
        noises.append((noise / noise.std()).astype(np.float32))
    return noises


def recordings(
    synthesiser: Synthesiser, voices: list[str], count: int, design: Design, stream: int
) -> Iterator[tuple[str, list[str], Floats]]:
    """Yield the voice, words and samples of each sentence."""
    import soxr

    random = np.random.default_rng([design.seed, stream])
    noises = coloured_noises(random)
    for index in range(count):
        voice = voices[index * len(voices) // count]
        words = [
            str(random.choice(SLOTS[slot].split())) for slot in random.choice(PATTERNS).split()
        ]
        delivery = Delivery(voice, int(random.integers(140, 200)), int(random.integers(30, 70)))
        speech = soxr.resample(synthesiser.say(words, delivery), synthesiser.rate, _RATE)
        pauses = random.integers(_RATE // 10, _RATE // 4, 2)
        samples = np.pad(speech * (_LEVEL / speech.std()), pauses)
        noise = np.roll(noises[random.integers(len(noises))], random.integers(_NOISE_SAMPLES))
        gain = _LEVEL * 10 ** (-random.uniform(design.min_snr, design.max_snr) / 20)
        yield voice, words, samples + gain * np.resize(noise, len(samples))


def flat_language_model(vocabulary: list[str]) -> list[str]:
    """Return an ARPA model in which every word is as likely as any other, anywhere."""
    end = 1 / (1 + np.mean([len(pattern.split()) for pattern in PATTERNS]))
    scores = {"<s>": -99, "</s>": math.log10(end)}
    scores |= dict.fromkeys(vocabulary, math.log10((1 - end) / len(vocabulary)))
    unigrams = [f"{score:.4f}\t{word}" for word, score in scores.items()]
    return ["\\data\\", f"ngram 1={len(scores)}", "", "\\1-grams:", *unigrams, "", "\\end\\"]


def main(data_root: Path, *, design: Design) -> Path:
    log.info("This corpus is synthetic speech: it shows that the tools work, not what is best.")
    settings = dataclasses.astuple(design), data_root.absolute(), SLOTS, PATTERNS
    with Stage(data_root, "prepare_demo", [], settings, replaces=["local/wav/demo-*.wav"]) as stage:
        if stage.done:
            return data_root
        synthesiser = Synthesiser(design.seed)
        parts: dict[str, list[Utterance]] = {}
        for stream, (part, voices) in enumerate(deal_voices(synthesiser.voices).items()):
            count, parts[part] = getattr(design, f"{part}_sentences"), []
            with progress(f"synthesising {part}", count) as advance:
                for voice, words, samples in recordings(synthesiser, voices, count, design, stream):
                    key = f"{voice.lower()}-{len(parts[part]):05d}"
                    audio = Path("local/wav") / f"demo-{key}.wav"
                    write_wav(stage.output / audio, samples, _RATE)
                    parts[part].append(Utterance(key, voice.lower(), data_root / audio, words))
                    advance()
        vocabulary = sorted({word for words in SLOTS.values() for word in words.split()})
        write_corpus(stage.output, parts, [Entry(w, synthesiser.phones(w)) for w in vocabulary])
        write_lines(stage.output / LANGUAGE_MODEL, flat_language_model(vocabulary))
    return data_root


if __name__ == "__main__":
    run(main)

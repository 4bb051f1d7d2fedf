"""The presets. They are data only: ``choice`` says when each is used."""

import dataclasses

from boostkit.formats.own.plan import Preset

PLAIN = Preset("plain")
"""The defaults of the command."""

# A stronger language model can only choose among the words that the first pass has kept.
_WIDE = {"acwt": 0.0625, "lattice_beam": 7}

MIXTURES = Preset("mixtures", rescored_search=_WIDE)

MIXED = Preset(
    "mixed",
    learners=(
        "sat",
        "sat --leaves-factor 0.35",
        "tdnn --unweighted",  # frame weights would waste much of this small network's one epoch
        "sat --leaves-factor 0.6 --question-share 0.5",
        "tdnn --units 256 --epochs 5 --distortion 0.3",
    ),
    lattices={"beam": 10, "min_active": 20, "look_ahead": 0.125},
    rescored_search=_WIDE,
)

# The network is far better than the mixtures, so it gets most of the time. The mixtures serve align
# and find_bad_transcripts, and vote only where the dev set shows that they help.
_DEEP = ("deep-tdnn@filterbank --unweighted",) * 7
NETWORK = Preset(
    "network",
    learners=("sat", *_DEEP),
    unadapted=("lda-mllt", *_DEEP),
    rounds=2,
    training={
        "num_iters": 14,
        "max_iter_inc": 9,
        "realign_iters": "",
        "mllt_iters": "2 4",
        "retry_beam": 200,
        "mmi_iters": 0,
        "numerator": "alignment",
        "score_learners": "first",
    },
    lattices={
        "beam": 8,
        "lattice_beam": 4,
        "max_active": 1000,
        "min_active": 20,
        "look_ahead": 0.125,
    },
    search={"beam": 12, "max_active": 2000},  # on noisy speech, the beam alone bounds nothing
    rescored_search={"beam": 13, "max_active": 4000, "lattice_beam": 8},
)

# The encoder has done the work of the lower layers.
_ON_STATES = ("deep-tdnn@states --layers 6 --unweighted",) * 7
ENCODER_NETWORK = dataclasses.replace(
    NETWORK,
    name="encoder-network",
    learners=("sat", *_ON_STATES),
    unadapted=("lda-mllt", *_ON_STATES),
)

# Mixtures on the same states are about as good as that network on English, and make other errors.
_STATE_MIXTURES = "lda-mllt@states --unweighted"
ENCODER_MIXED = dataclasses.replace(
    NETWORK,
    name="encoder-mixed",
    learners=("sat", _ON_STATES[0], _STATE_MIXTURES),
    unadapted=("lda-mllt", _ON_STATES[0], _STATE_MIXTURES),
    rounds=3,
)

# A network on adapted features needs minutes of each speaker, also when it is used. It then errs
# in other places than the one on the filterbank.
_PAIR = ("deep-tdnn@filterbank --unweighted", "deep-tdnn --unweighted") * 3
TWO_NETWORKS = dataclasses.replace(
    NETWORK,
    name="two-networks",
    learners=("sat", *_PAIR),
    unadapted=("lda-mllt", *_PAIR),
    rounds=3,
)

WORD_LIST = Preset(
    "word-list",
    unadapted=("deltas --norm-vars", "lda-mllt --norm-vars", "lda-mllt"),
    training={"mmi_iters": 0},  # the training words are all recognised, so MMI only fits voices
    rescored_search=_WIDE,
)

PAPER = Preset(
    "paper",
    learners=("sat",),
    unadapted=("lda-mllt",),
    training={"context_opts": "--context-width=5 --central-position=2"},
    rescored_search=_WIDE,
)

# Mixtures on an encoder's features converge in a few iterations, and their competitors lie within
# a narrow beam.
ENCODER = Preset(
    "encoder",
    learners=("lda-mllt@encoder --realign-iters=8", "lda-mllt@lower", "sat", "lda-mllt@joined"),
    unadapted=(
        "lda-mllt@encoder --realign-iters=8",
        "lda-mllt@lower",
        "lda-mllt",
        "lda-mllt@joined",
    ),
    rounds=4,
    training={
        "num_iters": 14,
        "max_iter_inc": 9,
        "realign_iters": "",
        "mllt_iters": "2 4",
        "mmi_iters": 1,
    },
    lattices={"beam": 8, "lattice_beam": 5},
)

_DEEP_ONES = NETWORK, TWO_NETWORKS, ENCODER_NETWORK, ENCODER_MIXED
_ALL = PLAIN, MIXTURES, MIXED, *_DEEP_ONES, WORD_LIST, PAPER, ENCODER
PRESETS = {one.name: one for one in _ALL}
"""Those that ``--preset`` can name."""

"""The stages of a single-model recipe, as both toolkits spell them."""

from typing import NamedTuple

from timing import BOOSTKIT

RESCORING_MODEL = "conf/4gram.arpa.gz"
"""Where a workspace has the corpus's larger language model."""

_SCRIPTS = {"score": "steps/scoring/score_kaldi_wer.sh"} | {
    name: f"utils/{name}.sh"
    for name in ("mkgraph", "prepare_lang", "format_lm", "dict_dir_add_pronprobs")
}
_SCRIPTS["build_const_arpa_lm"] = "utils/build_const_arpa_lm.sh"
_WITHOUT_JOBS = ("mkgraph", "compute_cmvn_stats", "prepare_lang", "format_lm")
_TRAIN = "data/train data/lang"


class Stage(NamedTuple):
    """Steps by Kaldi's names. ``{nj}`` marks those whose Kaldi script takes that option."""

    name: str
    steps: tuple[str, ...]
    kaldi_steps: tuple[str, ...] = ()
    """If Kaldi does the same in other steps."""
    in_recipe: bool = True
    """Whether the speaker-adapted, rescored system needs it."""

    def kaldi(self, nj: int) -> str:
        """Spell the command for Kaldi's scripts."""
        steps = self.kaldi_steps or self.steps
        calls = (step.format(nj=f"--nj {nj}").split(" ", 1) for step in steps)
        return " && ".join(f"{_SCRIPTS.get(n, f'steps/{n}.sh')} {rest}" for n, rest in calls)

    def boostkit(self, nj: int) -> str:
        """Spell the command for boostkit."""
        calls = (step.format(nj="").split(" ", 1) for step in self.steps)
        return " && ".join(
            f"{BOOSTKIT} {n} {'' if n in _WITHOUT_JOBS else f'--nj {nj}'} {rest}"
            for n, rest in calls
        )


def _one(step: str, *, in_recipe: bool = True) -> Stage:
    return Stage(step.split()[0], (step,), in_recipe=in_recipe)


def _adapted(sizes: str, beams: str, sets: tuple[str, ...], rescoring: bool) -> list[Stage]:
    """Return what follows LDA+MLLT in Kaldi's recipe for Mini LibriSpeech."""
    lang, graph, decoded = "data/lang_prons", "exp/tri3b/graph", "exp/tri3b/decode"
    language = (
        f"prepare_lang data/local/dict_prons '<UNK>' data/local/lang_prons {lang}",
        f"format_lm {lang} data/local/lm.arpa.gz data/local/dict/lexicon.txt {lang}_test",
    )
    counts = " ".join(f"exp/tri3b/{n}_counts_nowb.txt" for n in ("pron", "sil", "pron_bigram"))
    prons = Stage(
        "get_prons and the new lang",
        (f"get_prons {_TRAIN} exp/tri3b data/local/dict data/local/dict_prons", *language),
        (
            f"get_prons {_TRAIN} exp/tri3b",
            f"dict_dir_add_pronprobs data/local/dict {counts} data/local/dict_prons",
            *language,
        ),
    )

    def for_sets(step: str) -> tuple[str, ...]:
        return tuple(step.replace("SET", one) for one in sets)

    quiet, directories = "--skip-scoring true", f"data/SET {decoded}_SET {decoded}_SET_rescored"
    rescore = Stage(
        "lmrescore",
        for_sets(f"lmrescore {quiet} {lang}_test {RESCORING_MODEL} {directories}"),
        (
            f"build_const_arpa_lm {RESCORING_MODEL} {lang} {lang}_large",
            *for_sets(f"lmrescore_const_arpa {quiet} {lang}_test {lang}_large {directories}"),
        ),
    )
    search = f"decode_fmllr {{nj}} {beams} {quiet} {graph} data/SET {decoded}_SET"
    final = f"{decoded}_SET" + "_rescored" * rescoring
    return [
        _one(f"train_sat {sizes} {_TRAIN} exp/tri2b_ali exp/tri3b"),
        prons,
        _one(f"mkgraph {lang}_test exp/tri3b {graph}"),
        Stage("decode_fmllr", for_sets(search)),
        *[rescore] * rescoring,
        Stage("score", for_sets(f"score --stats false data/SET {graph} {final}")),
    ]


def stages(recipe: str) -> list[Stage]:
    """Return the stages from audio to scored decodes: of LDA+MLLT, and of the adapted system."""
    small = recipe == "an4"
    first, second = ("400 3000", "400 3000") if small else ("2000 10000", "2500 15000")
    silence = "" if small else "--boost-silence 1.25"
    beams = "--beam 20 --lattice-beam 8" if small else ""
    sets, for_mono = (("test",), "train") if small else (("dev", "test"), "short")
    features = [
        step
        for part in dict.fromkeys(("train", for_mono, *sets))
        for step in (f"make_mfcc {{nj}} data/{part}", f"compute_cmvn_stats data/{part}")
    ]
    unadapted = [
        f"train_mono {{nj}} {silence} data/{for_mono} data/lang exp/mono",
        f"align_si {{nj}} {silence} {_TRAIN} exp/mono exp/mono_ali",
        f"train_deltas {silence} {first} {_TRAIN} exp/mono_ali exp/tri1",
        f"align_si {{nj}} {_TRAIN} exp/tri1 exp/tri1_ali",
        f"train_lda_mllt {second} {_TRAIN} exp/tri1_ali exp/tri2b",
        f"align_si {{nj}} {_TRAIN} exp/tri2b exp/tri2b_ali",
    ]
    decoding = f"exp/tri2b/graph data/{sets[0]} exp/tri2b/decode"
    aside = [
        f"make_denlats {{nj}} {_TRAIN} exp/tri2b exp/denlats",
        f"train_mmi --boost 0.1 {_TRAIN} exp/tri2b_ali exp/denlats exp/mmi",
        "mkgraph data/lang_test exp/tri2b exp/tri2b/graph",
        f"decode {{nj}} {beams} --skip-scoring true {decoding}",
        f"score --stats false data/{sets[0]} exp/tri2b/graph exp/tri2b/decode",
    ]
    return [
        Stage("MFCC and CMVN", tuple(features)),
        *map(_one, unadapted),
        *(_one(step, in_recipe=False) for step in aside),
        *_adapted(second, beams, sets, rescoring=not small),
    ]

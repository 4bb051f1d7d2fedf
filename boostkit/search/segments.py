"""Classifying stretches of frames as phones, by the best path through each phone's HMM."""

import numpy as np

from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import expand_frame, mixture_score
from boostkit.arrays import Doubles, Floats, Ints, Longs
from boostkit.formats.kaldi.transitions import TransitionIds, TransitionModel
from boostkit.jit import vector_kernel

_NEVER = -1e30


@vector_kernel
def _viterbi(
    scorer: Scorer,
    ids: TransitionIds,
    log_probs: Floats,
    hmm: Ints,
    frames: Floats,
    work: Doubles,
    shares: Floats,
) -> float:
    here, there, done = work[0], work[1], _NEVER
    for state in range(len(hmm)):
        here[state] = _NEVER if state else 0.0
    for t in range(len(frames)):
        for state in range(len(hmm)):
            there[state] = _NEVER
        for state in range(len(hmm)):
            if here[state] <= _NEVER:
                continue
            pdf, emitted = -1, 0.0
            for arc in range(ids.first[hmm[state]], ids.first[hmm[state] + 1]):
                if ids.pdf[arc] != pdf:
                    pdf = ids.pdf[arc]
                    begin, end = scorer.offsets[pdf], scorer.offsets[pdf + 1]
                    emitted = mixture_score(scorer.rows, begin, end, frames[t], shares)
                score, to = here[state] + emitted + log_probs[arc], ids.next_hmm_state[arc]
                if not ids.ends_phone[arc]:
                    there[to] = max(there[to], score)
                elif t == len(frames) - 1:
                    done = max(done, score)
        here, there = there, here
    return done


@vector_kernel
def _score_segments(
    scorer: Scorer,
    ids: TransitionIds,
    log_probs: Floats,
    hmms: Ints,
    context: Ints,
    features: Floats,
    spans: Longs,
    out: Doubles,
) -> None:
    work, shares = np.empty((2, hmms.shape[2])), np.empty(scorer.most, np.float32)
    for segment in range(len(spans)):
        start, end = spans[segment, 0], spans[segment, 1]
        frames = np.zeros((end - start, scorer.rows.shape[1]), np.float32)
        for t in range(start, end):
            expand_frame(features, t, frames[t - start])
        for phone in range(hmms.shape[1]):
            hmm = hmms[context[segment], phone]
            out[segment, phone] = _viterbi(scorer, ids, log_probs, hmm, frames, work, shares)


def score_segments(
    scorer: Scorer,
    model: TransitionModel,
    hmms: Ints,
    context: Ints,
    features: Floats,
    spans: Longs,
) -> Doubles:
    """Return the log-likelihood of each segment as each phone, or -1e30 if it is too short.

    ``hmms`` is (contexts, phones, HMM states): rows of ``model.states``. ``context`` has each
    segment's place in it, and ``spans`` its first frame and its end.
    """
    out = np.empty((len(spans), hmms.shape[1]))
    _score_segments(scorer, model.ids, model.log_probs, hmms, context, features, spans, out)
    return out

import numpy as np
import pytest

from boostkit.arrays import offsets_of
from boostkit.combine import network
from boostkit.combine.consensus import consensus, pool
from boostkit.formats.hypotheses.nbest import Hypothesis, NBest, pack


def slow_slots(hypotheses, weights, mode):
    """Return the slots as lists of tokens (index, word, start, end, weight)."""
    slots, total = [], 0.0

    def pairing(slot, token):
        if mode == network.BY_TIME:
            return min(
                abs(t[2] - token[2]) + abs(t[3] - token[3]) + 0.001 * (t[1] != token[1])
                for t in slot
            )
        same = sum(t[4] for t in slot if t[1] == token[1])
        if mode == network.BY_POSTERIOR:
            return 1 - same / total
        return 0 if same else 1 if len(slot) < total else 4

    def skipping(slot):
        if mode == network.BY_POSTERIOR:
            return sum(t[4] for t in slot) / total
        costs = [3 if mode == network.BY_WORDS else t[3] - t[2] for t in slot]
        return min(costs + [0.001] * bool(len(slot) < total))

    for number in np.argsort(-weights, kind="stable"):
        tokens = [(*token, weights[number]) for token in hypotheses[number]]
        table = {}
        for i in range(len(slots) + 1):
            for j in range(len(tokens) + 1):
                ways = [] if i or j else [(0, [])]
                if i and j:
                    cost, made = table[i - 1, j - 1]
                    cost += pairing(slots[i - 1], tokens[j - 1])
                    ways.append((cost, [*made, [*slots[i - 1], tokens[j - 1]]]))
                if i:
                    cost, made = table[i - 1, j]
                    ways.append((cost + skipping(slots[i - 1]), [*made, slots[i - 1]]))
                if j:
                    cost, made = table[i, j - 1]
                    token = tokens[j - 1]
                    is_later = mode != network.BY_TIME or (i and token[2] > slots[i - 1][0][2])
                    way = cost + [1, 3, token[3] - token[2]][mode], [*made, [token]]
                    ways.insert(1 if is_later else 2, way)
                table[i, j] = min(ways, key=lambda way: round(way[0], 8))
        slots, total = table[len(slots), len(tokens)][1], total + weights[number]
    return slots


@pytest.mark.parametrize("cells", [1 << 20, 20])
@pytest.mark.parametrize("mode", [network.BY_POSTERIOR, network.BY_WORDS, network.BY_TIME])
def test_alignment_equals_its_slow_twin(monkeypatch, mode, cells):
    monkeypatch.setattr(network, "_CELLS", cells)
    for seed in range(30):
        random = np.random.default_rng(seed)
        offsets = offsets_of(random.integers(9, size=5))
        words = random.integers(4, size=offsets[-1], dtype=np.int32)
        start = np.concatenate([np.sort(random.random(n)) * 3 for n in np.diff(offsets)])
        end = start + random.random(len(start))
        flat = list(zip(range(len(words)), words, start, end, strict=True))
        weights = random.dirichlet(np.ones(5)) if mode == network.BY_POSTERIOR else np.ones(5)
        slots = slow_slots([flat[span] for span in map(slice, offsets, offsets[1:])], weights, mode)
        tokens = network.TokenLists(offsets, words, start, end)
        if mode == network.BY_POSTERIOR:
            net = network.align_by_posterior(tokens, weights)
        else:
            net = network.align_groups(tokens, mode, 5)
        places = {token[0]: place for place, slot in enumerate(slots) for token in slot}
        assert dict(enumerate(net.slot[net.entry].tolist())) == places
        assert net.word[net.entry].tolist() == words.tolist()
        assert len(set(zip(net.slot, net.word, strict=True))) == len(net.slot)


def vote(lists, weights):
    packed = [pack([Hypothesis(t.split(), 0, -np.log(p)) for t, p in h.items()]) for h in lists]
    return consensus(pool(packed), np.array(weights), np.tile([1.0, 1, 0], (len(lists), 1)))


def test_consensus_may_be_a_sentence_that_no_list_holds():
    result = vote([{"x b c": 0.4, "a y c": 0.3, "a b z": 0.3}], [1.0])
    assert result.words == ["a", "b", "c"]
    assert result.confidence == pytest.approx([0.6, 0.7, 0.7])


def test_each_list_is_normalised_before_it_is_weighted():
    result = vote([{"a": 1e-200, "b": 3e-200}, {"a": 5.0}], [0.6, 0.4])
    assert (result.words, result.confidence[0]) == (["a"], pytest.approx(0.55))


def test_no_word_can_win():
    assert vote([{"a b": 1}, {"": 1}, {"b": 1}], [1 / 3] * 3).words == ["b"]
    assert vote([{"": 1}, {}], [0.5, 0.5]).words == []


def test_a_sharp_vote_over_an_open_vocabulary_keeps_its_doubts():
    costs = np.array([[0.0, 0.0, 1.0], [0.0, np.log(3), 1.0]])
    nbest = NBest(
        ["a", "b"], np.arange(3), np.arange(2, dtype="i4"), np.zeros(2), np.ones(2), costs
    )
    weights, scales = np.ones(1), np.array([[0.0, 4.0, 0.0]])
    closed, opened = (
        consensus(pool([nbest], is_open), weights, scales) for is_open in (False, True)
    )
    assert closed.words == opened.words == ["a"]
    assert np.allclose([closed[3][0], opened[3][0]], [81 / 82, 3 / 4])

"""A six-word corpus made directly as features, on which a training step takes a moment."""

import shutil

import numpy as np

from boostkit import read_object, read_table, write_table
from boostkit.formats.corpus.arpa_writer import model_lines
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import read_job_table
from boostkit.graphs.kneser_ney import estimate
from boostkit.lattices.paths import best_path
from boostkit.lattices.trellis import to_trellis

PHONES = ["a", "b", "d", "i", "k", "o"]
LEXICON = {
    "BAD": ["b a d"],
    "BID": ["b i d"],
    "DO": ["d o", "d i o"],
    "KID": ["k i d"],
    "O": ["o"],
    "OAK": ["o k"],
}
DIM = 5
SHORT = ("--num-iters", 6, "--max-iter-inc", 3, "--realign-iters", "2 4")
SIZES = (36, 70)
LDA = ("--dim", 6, "--splice-opts", "--left-context=1 --right-context=1", "--mllt-iters", "2 3")


def write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))


def arpa_lines(sentences, order):
    """Return a Kneser-Ney model of the sentences' words, in ARPA form."""
    names = sorted({"<s>", "</s>"}.union(*sentences))
    numbered = [list(map(names.index, sentence)) for sentence in sentences]
    model = estimate(numbered, order, bos=names.index("<s>"), eos=names.index("</s>"))
    return model_lines(model, names)


def write_dict(folder):
    entries = [f"{word} {spelling}" for word, ways in LEXICON.items() for spelling in ways]
    write(folder / "lexicon.txt", ["<UNK> SPN", *entries])
    write(folder / "nonsilence_phones.txt", PHONES)
    write(folder / "silence_phones.txt", ["SIL", "SPN"])
    write(folder / "optional_silence.txt", ["SIL"])
    unigrams = ["-99 <s>", *(f"-0.85 {word}" for word in ["</s>", *LEXICON])]
    header = ["\\data\\", f"ngram 1={len(unigrams)}", "", "\\1-grams:"]
    write(folder / "lm.arpa", [*header, *unigrams, "", "\\end\\"])


def _speak(words, rng):
    """Each phone has three sounds, the first of them coloured by the phone before."""
    sounds = np.random.default_rng(0).normal(0, 1.8, (len(PHONES), 3, DIM))
    silence = np.tile(np.eye(DIM)[0] * -6, (8, 1))
    rows, before = [silence], np.zeros(DIM)
    for word in words:
        for phone in rng.choice(LEXICON[word]).split():
            means = sounds[PHONES.index(phone)].copy()
            means[0] += 1.0 * before
            rows.append(np.repeat(means, rng.integers(3, 7, 3), axis=0))
            before = means[2]
    frames = np.concatenate([*rows, silence])
    return frames + rng.normal(0, 1.0, frames.shape)


def write_data(folder, speakers, utterances, seed, accent=0.15):
    rng, texts, features = np.random.default_rng(seed), {}, {}
    for speaker in speakers:
        voice, offset = np.eye(DIM) + rng.normal(0, accent, (DIM, DIM)), rng.normal(0, 2, DIM)
        for number in range(utterances):
            key = f"{speaker}-{number:02}"
            texts[key] = rng.choice(list(LEXICON), rng.integers(2, 6))
            features[key] = (_speak(texts[key], rng) @ voice + offset).astype(np.float32)
    write(folder / "text", [f"{key} {' '.join(words)}" for key, words in texts.items()])
    write(folder / "utt2spk", [f"{key} {key.split('-')[0]}" for key in texts])
    write(
        folder / "spk2utt",
        [" ".join([s, *(key for key in texts if key.startswith(s))]) for s in speakers],
    )
    write_table(f"ark,scp:{folder}/feats.ark,{folder}/feats.scp", features)


def build(root, call):
    """Train a monophone, a delta and an LDA system, with all that later steps start from."""
    write_dict(root / "dict")
    write_data(root / "train", ["ann", "bob", "cat", "dan"], 16, seed=1)
    write_data(root / "test", ["eve", "fay"], 12, seed=2)
    data, lang = root / "train", root / "lang"
    call("compute_cmvn_stats", data)
    call("compute_cmvn_stats", root / "test")
    call("prepare_lang", root / "dict", "<UNK>", root / "tmp", lang)
    call("format_lm", lang, root / "dict/lm.arpa", root / "dict/lexicon.txt", root / "lang_test")
    mono = ("--num-iters", 10, "--max-iter-inc", 6, "--totgauss", 50)
    call("train_mono", "--nj", 2, *mono, data, lang, root / "mono")
    call("train_deltas", "--nj", 2, *SHORT, *SIZES, data, lang, root / "mono", root / "tri")
    call("train_lda_mllt", "--nj", 2, *SHORT, *LDA, *SIZES, data, lang, root / "tri", root / "lda")
    call("align_si", "--nj", 2, data, lang, root / "lda", root / "ali")
    call("make_denlats", "--nj", 2, data, lang, root / "lda", root / "denlats")
    call("mkgraph", root / "lang_test", root / "lda", root / "graph")


def copy_data(source, target):
    """Copy a data directory's lists; they still point at the original archives."""
    target.mkdir(parents=True)
    for name in ("text", "utt2spk", "spk2utt", "feats.scp", "cmvn.scp"):
        shutil.copyfile(source / name, target / name)
    return target


def blur(source, target, noise, seed=0):
    """Copy a data directory with so much noise that models make errors."""
    rng, data = np.random.default_rng(seed), copy_data(source, target)
    features = {
        key: rows + rng.normal(0, noise, rows.shape).astype(np.float32)
        for key, rows in read_table(source / "feats.scp")
    }
    write_table(f"ark,scp:{data}/feats.ark,{data}/feats.scp", features)
    return data


def easy_part(root, target):
    """Copy the training utterances that are easy: no O or DO, and rightly decoded."""
    data, words = copy_data(root / "train", target), LangDir(root / "lang").words
    right = []
    for line, lattice in zip(
        (data / "text").read_text().splitlines(),
        table(root / "denlats", "lat").values(),
        strict=True,
    ):
        trellis = to_trellis(lattice)
        paths = (best_path(trellis, trellis.costs(scale)) for scale in (0.05, 0.15))
        said = [words[word] for word in line.split()[1:]]
        if "O" not in line.replace("OAK", "") and all(
            [word for word in trellis.word[path] if word] == said for path in paths
        ):
            right.append(line)
    write(data / "text", right)
    write(data / "utt2spk", [f"{line.split()[0]} {line[:3]}" for line in right])
    (data / "spk2utt").unlink()
    return data


def ones(data):
    return {key: np.ones(len(rows), np.float32) for key, rows in read_table(data / "feats.scp")}


def table(directory, name):
    return dict(read_job_table(directory, name))


def contents(directory):
    """The bytes of every visible file but the logs, ours and a queue's."""
    files = (path.relative_to(directory) for path in directory.rglob("*") if path.is_file())
    return {
        str(name): (directory / name).read_bytes()
        for name in files
        if not any(part.startswith(".") or part in ("log", "q") for part in name.parts)
    }


def wer(decode_dir):
    return float((decode_dir / "scoring_kaldi/best_wer").read_text().split()[1])


def assert_same_system(left, right, tolerance=2e-3):
    """The same tree, and parameters that differ by no more than rounding explains."""
    assert (left / "tree").read_bytes() == (right / "tree").read_bytes()
    one, other = read_object(left / "final.mdl"), read_object(right / "final.mdl")
    pairs = [(one.transitions.log_probs, other.transitions.log_probs)]
    pairs += [
        (getattr(one.mixtures, name), getattr(other.mixtures, name))
        for name in ("offsets", "weights", "means", "variances")
    ]
    if (left / "final.mat").exists():
        pairs.append((read_object(left / "final.mat"), read_object(right / "final.mat")))
    if (left / "trans.1").exists():
        theirs = table(right, "trans")
        pairs += [(matrix, theirs[name]) for name, matrix in table(left, "trans").items()]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)

"""Recordings of a language whose phones are chords, which a tiny system learns in a moment."""

import subprocess
import sys

import numpy as np
import soundfile
from tiny_corpus import LEXICON, PHONES, write

RATE = 16000
SPEAKERS = ("ann", "bob", "cat", "dan", "eve")


def hiss(seconds, rng):
    return rng.normal(0, 0.002, round(seconds * RATE))


def speak(words, rng):
    """Return samples in [-1, 1], and the time at which each word starts."""
    parts, starts = [np.zeros(RATE // 4)], []
    for word in words:
        starts.append(sum(map(len, parts)) / RATE)
        for phone in LEXICON[word][0].split():
            time, n = np.arange(rng.integers(1400, 2000)) / RATE, PHONES.index(phone)
            tones = np.array([300 + 170 * n, 3400 - 330 * n]) * rng.uniform(0.98, 1.02)
            chord = np.sin(2 * np.pi * np.outer(time, tones)).sum(axis=1)
            parts.append(0.1 * chord * np.hanning(len(time)) ** 0.5)
    samples = np.concatenate([*parts, parts[0]])
    return samples + hiss(len(samples) / RATE, rng), starts


def sentence(rng):
    return [str(word) for word in rng.choice(["BAD", "BID", "DO", "KID", "OAK"], 3, replace=False)]


def write_folder(root, each=6, seed=0):
    """Write a folder per speaker and a lexicon. Return each recording's words."""
    rng, said = np.random.default_rng(seed), {}
    for speaker in SPEAKERS:
        for number in range(each):
            path = root / "corpus" / speaker / f"take {number}.wav"
            said[path] = sentence(rng)
            write(path.with_suffix(".txt"), [" ".join(said[path]).capitalize() + "."])
            soundfile.write(path, speak(said[path], rng)[0], RATE, "PCM_16")
    write(root / "lexicon.txt", [f"{word} {ways[0]}" for word, ways in LEXICON.items()])
    return said


def long_recording(sentences, rng):
    """Return samples, and for each sentence its words and their starts."""
    parts, said, reached = [], [], 0
    for _ in range(sentences):
        samples, starts = speak(words := sentence(rng), rng)
        said.append((words, [reached / RATE + start for start in starts]))
        parts += [samples, hiss(rng.uniform(0.2, 0.5), rng)]
        reached += len(samples) + len(parts[-1])
    return np.concatenate(parts), said


def run_recipe(root, *options):
    """Run the recipe on root/corpus, into "root/my work", and return what it printed."""
    command = "run", "custom", "--corpus", "corpus", "--nj", "1", "--workdir", "my work", *options
    done = subprocess.run(
        [sys.executable, "-m", "boostkit", *command], cwd=root, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout

"""The first alignments of recordings that are mostly pause."""

import numpy as np
import soundfile
from conftest import call
from spoken_corpus import RATE, hiss, write_folder

import boostkit
from boostkit.formats.corpus.lang_dir import LangDir


def test_a_start_from_the_loud_frames_finds_long_pauses_at_once(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for path in write_folder(tmp_path, each=4):
        soundfile.write(path, np.concatenate([hiss(3, rng), soundfile.read(path)[0]]), RATE)
    call("prepare_custom", "--nj", 1, "corpus", "lexicon.txt", "data")
    call("prepare_lang", "data/local/dict", "<UNK>", "data/tmp", "data/lang")
    call("make_mfcc", "--nj", 1, "data/train")
    call("compute_cmvn_stats", "--nj", 1, "data/train")
    silence = LangDir(tmp_path / "data/lang").phones("silence")

    def pause_found(exp, **options):
        boostkit.train_mono("data/train", "data/lang", exp, nj=1, num_iters=2, **options)
        phone = boostkit.read_object(f"{exp}/final.mdl").transitions.ids.phone
        alignments = boostkit.read_table(f"{exp}/ali.1.gz")
        return np.mean([np.isin(phone[ids[:300]], silence).mean() for _, ids in alignments])

    assert pause_found("loud", quiet_is_silence=True) > 0.99 and pause_found("even") < 0.5
    refused = cli("train_mono", "--quiet-is-silence=true", "--realign-iters=5", "a", "b", "c")
    assert refused.status == 1 and "--realign-iters" in refused.err

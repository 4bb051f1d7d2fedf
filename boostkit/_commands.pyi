# The types of the commands as functions. Written by tests/cli/test_python_api.py.
# isort: skip_file
# fmt: off
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, TypeAlias

from boostkit.formats.own.ensemble import Round as _Round
from boostkit.pipeline.boost.loop import Boosted as _Boosted
from boostkit.pipeline.combine.combination import Combined as _Combined
from boostkit.pipeline.combine.tune_combination import Tuning as _Tuning
from boostkit.pipeline.combine.tune_rover import RoverTuning as _RoverTuning
from boostkit.pipeline.decode.score import Scored as _Scored
from boostkit.pipeline.ensemble.ensemble_scores import Recognised as _Recognised
from boostkit.pipeline.ensemble.language_update import Updated as _Updated
from boostkit.pipeline.report.bad_transcripts import Findings as _Findings
from boostkit.recipe.measuring import Trained as _Trained
from boostkit.steps.align import Alignment as _Alignment
from boostkit.utils.compare_wer import WerComparison as _WerComparison
from boostkit.utils.compute_wer import WerReport as _WerReport

class _Result(Protocol):
    @property
    def directory(self) -> Path: ...

_Path: TypeAlias = str | os.PathLike[str] | _Result
_Text: TypeAlias = str | int | os.PathLike[str]

def align(
    ensemble: _Path, corpus: _Path, out: _Path, *, channel: int | None = ...,
    lang: _Path | None = ..., mfcc_config: _Path | None = ..., plp_config: _Path | None = ...,
    speakers: _Text = ..., encoding: _Text = ..., tiers: _Text = ..., format: _Text = ...,
    nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> _Alignment: ...
def align_fmllr(
    data: _Path, lang: _Path, src: _Path, out: _Path, *, beam: float = ..., retry_beam: float = ...,
    boost_silence: float = ..., scale_opts: _Text = ..., verify_beam: float = ...,
    frame_weights: _Text = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    stage: int | None = ..., use_graphs: bool = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> Path: ...
def align_lats(
    data: _Path, lang: _Path, src: _Path, out: _Path, *, beam: float = ..., retry_beam: float = ...,
    boost_silence: float = ..., scale_opts: _Text = ..., verify_beam: float = ...,
    online_ivector_dir: _Path | None = ..., frames_per_chunk: int = ...,
    extra_left_context: int = ..., extra_right_context: int = ...,
    extra_left_context_initial: int = ..., extra_right_context_final: int = ...,
    transform_dir: _Path | None = ..., final_beam: float = ..., nj: int = ..., cmd: _Text = ...,
    use_gpu: _Text = ..., stage: int | None = ..., use_graphs: bool = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def align_si(
    data: _Path, lang: _Path, src: _Path, out: _Path, *, beam: float = ..., retry_beam: float = ...,
    boost_silence: float = ..., scale_opts: _Text = ..., verify_beam: float = ...,
    online_ivector_dir: _Path | None = ..., frames_per_chunk: int = ...,
    extra_left_context: int = ..., extra_right_context: int = ...,
    extra_left_context_initial: int = ..., extra_right_context_final: int = ...,
    transform_dir: _Path | None = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    stage: int | None = ..., use_graphs: bool = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> Path: ...
def combine_lattices(
    lang_or_graph: _Path, decode_dir: Sequence[_Path], out: _Path, *,
    weights: Sequence[float] | str = ..., lmwt: float = ..., word_ins_penalty: float = ...,
    posterior_scale: float | None = ..., system_lmwts: Sequence[float] | str = ...,
    sharpness: Sequence[float] | str = ..., frame_shift: float = ..., segments: _Path | None = ...,
    nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> _Combined: ...
def compare_wer(
    ref: _Text, hyp_a: _Text, hyp_b: _Text, *, normalize: Sequence[str | float] | str = ...,
    speakers: _Text = ..., encoding: _Text = ..., tiers: _Text = ..., hyp_format: _Text = ...,
    ref_format: _Text = ..., segments: _Path | None = ..., orthography: _Path | None = ...,
    cer: bool = ..., utt2spk: _Path | None = ..., rules: _Text = ..., glm: _Path | None = ...,
    split_hyphens: bool = ..., case_sensitive: bool = ..., optional_words: bool = ...,
    fragments: bool = ..., mode: _Text = ..., resamples: int = ..., seed: int = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> _WerComparison: ...
def compute_cmvn_stats(
    data: _Path, log_dir: _Path | None = ..., feat_dir: _Path | None = ..., *,
    per_utterance: bool = ..., speech_only: bool = ..., fake: bool = ...,
    fake_dims: Sequence[int] | str = ..., prior_frames: float = ..., prior_from: _Path | None = ...,
    nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> Path: ...
def compute_wer(
    ref: _Text, hyp: _Text, *, normalize: Sequence[str | float] | str = ..., speakers: _Text = ...,
    encoding: _Text = ..., tiers: _Text = ..., hyp_format: _Text = ..., ref_format: _Text = ...,
    segments: _Path | None = ..., orthography: _Path | None = ..., cer: bool = ...,
    utt2spk: _Path | None = ..., rules: _Text = ..., glm: _Path | None = ...,
    split_hyphens: bool = ..., case_sensitive: bool = ..., optional_words: bool = ...,
    fragments: bool = ..., mode: _Text = ..., vocabulary: _Path | None = ...,
    by_speaker: bool = ..., align: bool = ..., confusions: bool = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> _WerReport: ...
def copy_table(
    rspecifier: _Text, wspecifier: _Text, *, binary: bool = ..., compress: bool = ...,
    compression_method: _Text = ..., type: _Text = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> int: ...
def copy_tuning(
    tuned: _Path, ensemble: _Path, *, lang: _Path | None = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> Path: ...
def cut_long_recordings(
    lang: _Path, data: Sequence[_Path], out: _Path, *, model: _Path | None = ...,
    model_data: _Path | None = ..., mfcc_config: _Path | None = ..., nj: int = ...,
    cmd: _Text = ..., use_gpu: _Text = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def decode(
    graph: _Path, data: _Path, out: _Path, *, beam: float = ..., lattice_beam: float = ...,
    max_active: int = ..., min_active: int = ..., acwt: float = ..., look_ahead: float | None = ...,
    online_ivector_dir: _Path | None = ..., frames_per_chunk: int = ...,
    extra_left_context: int = ..., extra_right_context: int = ...,
    extra_left_context_initial: int = ..., extra_right_context_final: int = ...,
    transform_dir: _Path | None = ..., iter: _Text = ..., model: _Path | None = ...,
    post_decode_acwt: float | None = ..., skip_scoring: bool = ..., scoring_opts: _Text = ...,
    nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ..., stage: int | None = ...,
    first_beam: float | None = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> _Scored: ...
def decode_boost(
    exp: _Path, lang_test: _Path, data: _Path, out: _Path, *, beam: float = ...,
    lattice_beam: float = ..., max_active: int = ..., min_active: int = ..., acwt: float = ...,
    look_ahead: float | None = ..., online_ivector_dir: _Path | None = ...,
    frames_per_chunk: int = ..., extra_left_context: int = ..., extra_right_context: int = ...,
    extra_left_context_initial: int = ..., extra_right_context_final: int = ...,
    transform_dir: _Path | None = ..., guide_beam: float | None = ..., rounds: int | None = ...,
    combine: _Text | None = ..., rescore: _Path | None = ..., weights: Sequence[float] | str = ...,
    lmwt: float = ..., word_ins_penalty: float = ..., posterior_scale: float | None = ...,
    system_lmwts: Sequence[float] | str = ..., sharpness: Sequence[float] | str = ...,
    frame_shift: float = ..., normalize: Sequence[str | float] | str = ..., nbest: int = ...,
    skip_scoring: bool = ..., scoring_opts: _Text = ..., each_learner: bool = ...,
    best_paths: bool = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    stage: int | None = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> _Recognised: ...
def decode_fmllr(
    graph: _Path, data: _Path, out: _Path, *, beam: float = ..., lattice_beam: float = ...,
    max_active: int = ..., min_active: int = ..., acwt: float = ..., look_ahead: float | None = ...,
    first_beam: float = ..., first_max_active: int = ..., first_look_ahead: float | None = ...,
    silence_weight: float = ..., skip_scoring: bool = ..., scoring_opts: _Text = ..., nj: int = ...,
    cmd: _Text = ..., use_gpu: _Text = ..., stage: int | None = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> _Scored: ...
def decode_pretrained(
    model: _Text, data: _Path, out: _Path, *, revision: _Text = ..., language: _Text = ...,
    channel: int = ..., pack: bool = ..., bfloat16: bool = ..., batch_size: int = ...,
    nj: int = ..., use_gpu: _Text = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> _Combined: ...
def distill(
    ensemble: _Path, data: Sequence[_Path], out: _Path, *, features: _Text = ...,
    student_opts: _Text = ..., dev: _Path | None = ..., lang: _Path | None = ..., nj: int = ...,
    cmd: _Text = ..., use_gpu: _Text = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> _Boosted: ...
def export_ensemble(
    exp: _Path, out: _Path, *, weights: Sequence[float] | str = ..., rounds: int | None = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def find_bad_transcripts(
    exp: _Path, *, top: int = ..., data: _Path | None = ..., lang: _Path | None = ...,
    frame_shift: float = ..., json: bool = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> _Findings: ...
def fix_data_dir(
    data: _Path, *, utt_extra_files: Sequence[str | float] | str = ...,
    spk_extra_files: Sequence[str | float] | str = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> Path: ...
def format_lm(
    lang: _Path, arpa: _Path, lexicon: _Path, out: _Path, *, units: _Text | None = ...,
    order: int | None = ..., text: _Path | None = ..., dev: _Path | None = ...,
    with_dev: bool = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def get_frame_weights(
    data: _Path, lang: _Path, model_dir: _Path, num_dir: _Path, denlats: _Path, out: _Path, *,
    mce_slope: float = ..., mce_centre: float = ..., beta: float = ..., method: _Text = ...,
    effective_share: float = ..., gamma: float | None = ..., max_weight: float | None = ...,
    likelihood_scale: float = ..., smooth_frames: int = ..., system_weights: _Text = ...,
    smoothing: float = ..., nbest: int = ..., online_ivector_dir: _Path | None = ...,
    frames_per_chunk: int = ..., extra_left_context: int = ..., extra_right_context: int = ...,
    extra_left_context_initial: int = ..., extra_right_context_final: int = ...,
    frame_weights: _Text = ..., previous: _Path | None = ..., acwt: float = ..., seed: int = ...,
    frame_subsampling_factor: int = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> _Round: ...
def get_prons(
    data: _Path, lang: _Path, ali: _Path, dict: _Path, out_dict: _Path, *,
    max_normalize: bool = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def get_system_weights(
    weights_dir: Sequence[_Path], *, method: _Text = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> list[float]: ...
def imitate_recordings(
    data: Sequence[_Path], out: _Path, *, copies: int = ..., pad: float = ...,
    keep_speakers: bool = ..., mfcc_config: _Path | None = ..., keep_features: bool = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def init(
    recipe: _Text, dir: _Path, *, config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def lmrescore(
    old_lang: _Path, new_lm: _Path, data: _Path, decode_dir: _Path, out: _Path, *,
    missing_words: _Text = ..., skip_scoring: bool = ..., scoring_opts: _Text = ..., nj: int = ...,
    cmd: _Text = ..., use_gpu: _Text = ..., stage: int | None = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> _Scored: ...
def make_denlats(
    data: _Path, lang: _Path, src: _Path, out: _Path, *, beam: float = ...,
    lattice_beam: float = ..., max_active: int = ..., min_active: int = ..., acwt: float = ...,
    look_ahead: float | None = ..., online_ivector_dir: _Path | None = ...,
    frames_per_chunk: int = ..., extra_left_context: int = ..., extra_right_context: int = ...,
    extra_left_context_initial: int = ..., extra_right_context_final: int = ...,
    transform_dir: _Path | None = ..., lm_power: float = ..., nj: int = ..., cmd: _Text = ...,
    use_gpu: _Text = ..., first_beam: float | None = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> Path: ...
def make_encoder_feats(
    data: _Path | None = ..., *, channel: int | None = ..., model: _Text = ...,
    revision: _Text = ..., layer: Sequence[str | float] | str = ..., ali: _Path | None = ...,
    dim: int | None = ..., add_filterbank: bool = ...,
    feature_set: Sequence[str | float] | str = ..., like: _Path | None = ..., compress: bool = ...,
    write_utt2num_frames: bool = ..., write_utt2dur: bool = ..., nj: int = ..., cmd: _Text = ...,
    use_gpu: _Text = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def make_feats(
    kind: _Text, data: _Path, *, channel: int | None = ..., feature_config: _Path | None = ...,
    feature_set: _Text = ..., compress: bool = ..., write_utt2num_frames: bool = ...,
    write_utt2dur: bool = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def make_mfcc(
    data: _Path, log_dir: _Path | None = ..., feat_dir: _Path | None = ..., *,
    channel: int | None = ..., mfcc_config: _Path | None = ..., compress: bool = ...,
    write_utt2num_frames: bool = ..., write_utt2dur: bool = ..., nj: int = ..., cmd: _Text = ...,
    use_gpu: _Text = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def make_mfcc_pitch(
    data: _Path, log_dir: _Path | None = ..., feat_dir: _Path | None = ..., *,
    channel: int | None = ..., mfcc_config: _Path | None = ..., pitch_config: _Path | None = ...,
    pitch_postprocess_config: _Path | None = ..., compress: bool = ...,
    write_utt2num_frames: bool = ..., write_utt2dur: bool = ..., nj: int = ..., cmd: _Text = ...,
    use_gpu: _Text = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def make_plp(
    data: _Path, log_dir: _Path | None = ..., feat_dir: _Path | None = ..., *,
    channel: int | None = ..., plp_config: _Path | None = ..., compress: bool = ...,
    write_utt2num_frames: bool = ..., write_utt2dur: bool = ..., nj: int = ..., cmd: _Text = ...,
    use_gpu: _Text = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def mkgraph(
    lang: _Path, model_dir: _Path, graph: _Path, *, transition_scale: float = ...,
    self_loop_scale: float = ..., remove_oov: bool = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> Path: ...
def nbest_rover(
    lang_or_graph: _Path, system: Sequence[_Path], out: _Path, *,
    weights: Sequence[float] | str = ..., lmwt: float = ..., word_ins_penalty: float = ...,
    posterior_scale: float | None = ..., system_lmwts: Sequence[float] | str = ...,
    sharpness: Sequence[float] | str = ..., frame_shift: float = ...,
    normalize: Sequence[str | float] | str = ..., nbest: int = ..., segments: _Path | None = ...,
    nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> _Combined: ...
def prepare_an4(
    corpus: _Path, data_root: _Path, *, download: bool = ..., url: _Text = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def prepare_custom(
    corpus: _Path, lexicon: _Path | None, data_root: _Path, *, speakers: _Text = ...,
    encoding: _Text = ..., tiers: _Text = ..., channel: int | None = ..., lm: _Path | None = ...,
    lm_order: int = ..., units: _Text = ..., skip_bad: bool = ..., rounds: int = ...,
    guess_words: bool = ..., orthography: _Path | None = ..., dev: _Path | None = ...,
    test: _Path | None = ..., untranscribed: _Path | None = ..., start_from: _Path | None = ...,
    nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> Path: ...
def prepare_demo(
    data_root: _Path, *, train_sentences: int = ..., dev_sentences: int = ...,
    test_sentences: int = ..., min_snr: float = ..., max_snr: float = ..., seed: int = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def prepare_lang(
    dict_dir: _Path, oov_word: _Text, tmp_dir: _Path, lang: _Path, *, num_sil_states: int = ...,
    num_nonsil_states: int = ..., position_dependent_phones: bool = ...,
    share_silence_phones: bool = ..., sil_prob: float = ..., phone_symbol_table: _Path | None = ...,
    extra_word_disambig_syms: _Path | None = ..., num_extra_phone_disambig_syms: int = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def prepare_librispeech(
    corpus: _Path, data_root: _Path, *, train_parts: Sequence[str | float] | str = ...,
    dev_parts: Sequence[str | float] | str = ..., test_parts: Sequence[str | float] | str = ...,
    lexicon: _Path | None = ..., lm: _Path | None = ..., download: bool = ..., url: _Text = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def report(
    exp: _Path, decode: Sequence[_Path] = ..., *, vocabulary: _Path | None = ..., note: _Text = ...,
    passages: int = ..., audio: bool = ..., output: _Path | None = ..., top: int = ...,
    data: _Path | None = ..., lang: _Path | None = ..., frame_shift: float = ...,
    normalize: Sequence[str | float] | str = ..., speakers: _Text = ..., encoding: _Text = ...,
    tiers: _Text = ..., hyp_format: _Text = ..., ref_format: _Text = ...,
    segments: _Path | None = ..., orthography: _Path | None = ..., cer: bool = ...,
    utt2spk: _Path | None = ..., rules: _Text = ..., glm: _Path | None = ...,
    split_hyphens: bool = ..., case_sensitive: bool = ..., optional_words: bool = ...,
    fragments: bool = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def rerank(
    reranker: _Path, lang_test: _Path, system: _Path, out: _Path, *,
    weights: Sequence[float] | str = ..., lmwt: float = ..., word_ins_penalty: float = ...,
    posterior_scale: float | None = ..., system_lmwts: Sequence[float] | str = ...,
    sharpness: Sequence[float] | str = ..., frame_shift: float = ...,
    normalize: Sequence[str | float] | str = ..., nbest: int = ..., lm: _Path | None = ...,
    segments: _Path | None = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> _Combined: ...
def rover(
    hyp: Sequence[_Text], *, output: _Text = ..., output_format: _Text = ...,
    weights: Sequence[float] | str = ..., method: _Text = ..., alpha: float = ...,
    null_confidence: float = ..., align: _Text = ..., case_sensitive: bool = ...,
    normalize: Sequence[str | float] | str = ..., hyp_format: _Text = ...,
    order: Sequence[int] | str = ..., confidence_scales: Sequence[float] | str = ...,
    confidence_offsets: Sequence[float] | str = ..., segments: Sequence[_Path] | str = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path | None: ...
def score(
    data: _Path, lang_or_graph: _Path, decode_dir: _Path, *, min_lmwt: int = ...,
    max_lmwt: int = ..., word_ins_penalty: Sequence[str | float] | str = ...,
    decode_mbr: bool = ..., mbr_beam: float = ..., stats: bool = ..., nj: int = ...,
    cmd: _Text = ..., use_gpu: _Text = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> _Scored: ...
def sentence_vote(
    lang_test: _Path, system: Sequence[_Path], out: _Path, *, weights: Sequence[float] | str = ...,
    lmwt: float = ..., word_ins_penalty: float = ..., posterior_scale: float | None = ...,
    system_lmwts: Sequence[float] | str = ..., sharpness: Sequence[float] | str = ...,
    frame_shift: float = ..., normalize: Sequence[str | float] | str = ..., nbest: int = ...,
    lm: _Path | None = ..., winners_only: bool = ..., reranker: _Path | None = ...,
    segments: _Path | None = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> _Combined: ...
def subset_data_dir(
    source: _Path, num_utts: _Text, dest: _Path | None = ..., *, first: bool = ...,
    last: bool = ..., shortest: bool = ..., per_spk: bool = ..., speakers: bool = ...,
    spk_list: _Path | None = ..., utt_list: _Path | None = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> Path: ...
def train(
    corpus: _Path, workdir: _Path, *, speakers: _Text = ..., encoding: _Text = ...,
    tiers: _Text = ..., channel: int | None = ..., lm: _Path | None = ..., lm_order: int = ...,
    units: _Text = ..., skip_bad: bool = ..., rounds: int | None = ..., guess_words: bool = ...,
    orthography: _Path | None = ..., dev: _Path | None = ..., test: _Path | None = ...,
    untranscribed: _Path | None = ..., start_from: _Path | None = ..., nj: int = ...,
    lexicon: _Path | None = ..., rescore: _Path | None = ..., front_end: _Text = ...,
    adapt: bool | None = ..., word_list: bool | None = ..., train_on_dev: bool | None = ...,
    leaves: int | None = ..., gaussians: int | None = ..., stage: int = ..., stop_stage: int = ...,
    cmd: _Text = ..., use_gpu: _Text = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> _Trained: ...
def train_boost(
    leaves: int, gaussians: int, data: _Path, lang: _Path, ali: _Path, exp: _Path, *,
    mce_slope: float = ..., mce_centre: float = ..., beta: float = ..., method: _Text = ...,
    effective_share: float = ..., gamma: float | None = ..., max_weight: float | None = ...,
    likelihood_scale: float = ..., smooth_frames: int | None = ..., system_weights: _Text = ...,
    smoothing: float = ..., nbest: int = ..., rounds: int = ..., share_with: _Path | None = ...,
    start_from: _Path | None = ..., score_learners: _Text = ..., numerator: _Text = ...,
    denlats_opts: _Text = ..., regenerate_lattices: bool = ..., dev: _Path | None = ...,
    dev_lang: _Path | None = ..., dev_opts: _Text = ..., rescore: _Path | None = ...,
    patience: int = ..., first_model: _Path | None = ..., later_iters: int = ..., folds: int = ...,
    mmi_iters: int = ..., boost: float = ..., mmi_opts: _Text = ...,
    untranscribed: _Path | None = ..., untranscribed_rounds: int = ...,
    learner_script: _Path | None = ..., learner_script_opts: _Text = ...,
    frame_subsampling_factor: int | None = ..., online_ivector_dir: _Path | None = ...,
    frames_per_chunk: int = ..., extra_left_context: int = ..., extra_right_context: int = ...,
    extra_left_context_initial: int = ..., extra_right_context_final: int = ...,
    preset: _Text = ..., features: _Text = ..., learners: _Text = ..., beam: float = ...,
    retry_beam: float = ..., boost_silence: float = ..., scale_opts: _Text = ...,
    verify_beam: float = ..., frame_weights: _Text = ..., num_iters: int = ...,
    max_iter_inc: int = ..., realign_iters: Sequence[int] | str = ..., power: float = ...,
    seed: int = ..., cmvn_opts: _Text = ..., norm_vars: bool = ..., context_opts: _Text = ...,
    cluster_thresh: float = ..., question_share: float = ..., dim: int | None = ...,
    splice_opts: _Text = ..., mllt_iters: Sequence[int] | str = ...,
    use_lda_mat: _Path | None = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    stage: int | None = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> _Boosted: ...
def train_deltas(
    leaves: int, gaussians: int, data: _Path, lang: _Path, ali: _Path, exp: _Path, *,
    beam: float = ..., retry_beam: float = ..., boost_silence: float = ..., scale_opts: _Text = ...,
    verify_beam: float = ..., frame_weights: _Text = ..., num_iters: int = ...,
    max_iter_inc: int = ..., realign_iters: Sequence[int] | str = ..., power: float = ...,
    seed: int = ..., cmvn_opts: _Text = ..., norm_vars: bool = ..., delta_opts: _Text = ...,
    context_opts: _Text = ..., cluster_thresh: float = ..., question_share: float = ...,
    nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ..., stage: int | None = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def train_hybrid_boost(
    data: _Path, lang: _Path, ali: _Path, exp: _Path, *, mce_slope: float = ...,
    mce_centre: float = ..., beta: float = ..., method: _Text = ..., effective_share: float = ...,
    gamma: float | None = ..., max_weight: float | None = ..., likelihood_scale: float = ...,
    smooth_frames: int | None = ..., system_weights: _Text = ..., smoothing: float = ...,
    nbest: int = ..., rounds: int = ..., share_with: _Path | None = ...,
    start_from: _Path | None = ..., score_learners: _Text = ..., numerator: _Text = ...,
    denlats_opts: _Text = ..., regenerate_lattices: bool = ..., dev: _Path | None = ...,
    dev_lang: _Path | None = ..., dev_opts: _Text = ..., rescore: _Path | None = ...,
    patience: int = ..., beam: float = ..., retry_beam: float = ..., boost_silence: float = ...,
    scale_opts: _Text = ..., verify_beam: float = ..., frame_weights: _Text = ...,
    outputs: _Text = ..., units: int = ..., layers: int = ..., epochs: int = ...,
    realignments: int = ..., batch_size: int = ..., learning_rate: float = ...,
    input_noise: float = ..., seed: int = ..., mmi_share: float = ..., mmi_boost: float = ...,
    direction: _Text = ..., stride: int = ..., delay: int = ..., dropout: float = ...,
    share: float | None = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    stage: int | None = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> _Boosted: ...
def train_lda_mllt(
    leaves: int, gaussians: int, data: _Path, lang: _Path, ali: _Path, exp: _Path, *,
    beam: float = ..., retry_beam: float = ..., boost_silence: float = ..., scale_opts: _Text = ...,
    verify_beam: float = ..., frame_weights: _Text = ..., num_iters: int = ...,
    max_iter_inc: int = ..., realign_iters: Sequence[int] | str = ..., power: float = ...,
    seed: int = ..., cmvn_opts: _Text = ..., norm_vars: bool = ..., context_opts: _Text = ...,
    cluster_thresh: float = ..., question_share: float = ..., dim: int | None = ...,
    splice_opts: _Text = ..., mllt_iters: Sequence[int] | str = ...,
    use_lda_mat: _Path | None = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    stage: int | None = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def train_mmi(
    data: _Path, lang: _Path, ali: _Path, denlats: _Path, exp: _Path, *, frame_weights: _Text = ...,
    num_iters: int = ..., boost: float = ..., acwt: float = ..., tau: float = ...,
    weight_tau: float = ..., cancel: bool = ..., drop_frames: bool = ..., nj: int = ...,
    cmd: _Text = ..., use_gpu: _Text = ..., stage: int | None = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> Path: ...
def train_mono(
    data: _Path, lang: _Path, exp: _Path, *, beam: float = ..., retry_beam: float = ...,
    boost_silence: float = ..., scale_opts: _Text = ..., verify_beam: float = ...,
    frame_weights: _Text = ..., num_iters: int = ..., max_iter_inc: int = ...,
    realign_iters: Sequence[int] | str = ..., power: float = ..., seed: int = ...,
    cmvn_opts: _Text = ..., norm_vars: bool = ..., delta_opts: _Text = ..., totgauss: int = ...,
    initial_beam: float = ..., quiet_is_silence: bool = ..., nj: int = ..., cmd: _Text = ...,
    use_gpu: _Text = ..., stage: int | None = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def train_reranker(
    data: _Path, lang_test: _Path, system: Sequence[_Path], out: _Path, *,
    weights: Sequence[float] | str = ..., lmwt: float = ..., word_ins_penalty: float = ...,
    posterior_scale: float | None = ..., system_lmwts: Sequence[float] | str = ...,
    sharpness: Sequence[float] | str = ..., frame_shift: float = ...,
    normalize: Sequence[str | float] | str = ..., nbest: int = ..., lm: _Path | None = ...,
    hidden_units: int = ..., weight_decay: float = ..., num_iters: int = ..., seed: int = ...,
    allow_seen: bool = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def train_rnn(
    data: _Path, lang: _Path, ali: _Path, exp: _Path, *, beam: float = ..., retry_beam: float = ...,
    boost_silence: float = ..., scale_opts: _Text = ..., verify_beam: float = ...,
    frame_weights: _Text = ..., outputs: _Text = ..., units: int = ..., layers: int = ...,
    epochs: int = ..., realignments: int = ..., batch_size: int = ..., learning_rate: float = ...,
    input_noise: float = ..., seed: int = ..., start_from: _Path | None = ...,
    mmi_share: float = ..., mmi_boost: float = ..., direction: _Text = ..., stride: int = ...,
    delay: int = ..., dropout: float = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    stage: int | None = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def train_sat(
    leaves: int, gaussians: int, data: _Path, lang: _Path, ali: _Path, exp: _Path, *,
    beam: float = ..., retry_beam: float = ..., boost_silence: float = ..., scale_opts: _Text = ...,
    verify_beam: float = ..., frame_weights: _Text = ..., num_iters: int = ...,
    max_iter_inc: int = ..., realign_iters: Sequence[int] | str = ..., power: float = ...,
    seed: int = ..., context_opts: _Text = ..., cluster_thresh: float = ...,
    question_share: float = ..., fmllr_iters: Sequence[int] | str = ...,
    silence_weight: float = ..., nj: int = ..., cmd: _Text = ..., use_gpu: _Text = ...,
    stage: int | None = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> Path: ...
def train_state_boost(
    data: _Path, lang: _Path, ali: _Path, exp: _Path, *, mce_slope: float = ...,
    mce_centre: float = ..., beta: float = ..., method: _Text = ..., effective_share: float = ...,
    gamma: float | None = ..., max_weight: float | None = ..., likelihood_scale: float = ...,
    smooth_frames: int | None = ..., system_weights: _Text = ..., smoothing: float = ...,
    nbest: int = ..., rounds: int = ..., share_with: _Path | None = ...,
    start_from: _Path | None = ..., score_learners: _Text = ..., numerator: _Text = ...,
    denlats_opts: _Text = ..., regenerate_lattices: bool = ..., dev: _Path | None = ...,
    dev_lang: _Path | None = ..., dev_opts: _Text = ..., rescore: _Path | None = ...,
    patience: int = ..., beam: float = ..., retry_beam: float = ..., boost_silence: float = ...,
    scale_opts: _Text = ..., verify_beam: float = ..., frame_weights: _Text = ...,
    num_iters: int = ..., seed: int = ..., clusters: int = ..., equal_priors: bool = ...,
    eta: float = ..., time_prior: _Text = ..., time_decay: float = ..., nj: int = ...,
    cmd: _Text = ..., use_gpu: _Text = ..., stage: int | None = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> _Boosted: ...
def tune_combination(
    data: _Path, lang_or_graph: _Path, system: Sequence[_Path], out: _Path, *,
    weights: Sequence[float] | str = ..., lmwt: float = ..., word_ins_penalty: float = ...,
    posterior_scale: float | None = ..., system_lmwts: Sequence[float] | str = ...,
    sharpness: Sequence[float] | str = ..., frame_shift: float = ...,
    normalize: Sequence[str | float] | str = ..., nbest: int = ..., nj: int = ..., cmd: _Text = ...,
    use_gpu: _Text = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> _Tuning: ...
def tune_rover(
    ref: _Text, hyp: Sequence[_Text], *, normalize: Sequence[str | float] | str = ...,
    output: _Path = ..., hyp_format: _Text = ..., segments: Sequence[_Path] | str = ...,
    align: _Text = ..., case_sensitive: bool = ..., ref_format: _Text = ...,
    glm: _Path | None = ..., cer: bool = ..., utt2spk: _Path | None = ...,
    config: _Path | None = ..., no_pipes: bool = ...,
) -> _RoverTuning: ...
def update_language(
    ensemble: _Path, *, lexicon: _Path | None = ..., text: _Path | None = ...,
    lm: _Path | None = ..., text_weight: float | None = ..., encoding: _Text = ...,
    lang: _Path | None = ..., reset: bool = ..., config: _Path | None = ..., no_pipes: bool = ...,
) -> _Updated: ...
def validate_data_dir(
    data: _Path, *, no_feats: bool = ..., no_text: bool = ..., no_wav: bool = ...,
    no_spk_sort: bool = ..., non_print: bool = ..., strict: bool = ..., config: _Path | None = ...,
    no_pipes: bool = ...,
) -> Path: ...

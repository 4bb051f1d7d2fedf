#!/usr/bin/env bash
# Frame-level AnyBoost on LibriSpeech, sized for Mini LibriSpeech's five hours.
# Options: --workdir DIR, --corpus DIR (else Mini LibriSpeech is downloaded), --lexicon FILE,
# --lm FILE, --train-parts A,B, --leaves N, --gaussians N, --rounds N, --stage N, --stop-stage N,
# --adapt true|false (speaker-adapted learners, the default), --rescore ARPA|none (else the corpus's
# 4-gram, if it has one), --front-end mfcc|paper|MODEL (paper has PLP, speech-only normalisation and
# quinphones; MODEL is a pretrained encoder, such as openai/whisper-tiny), --seed N (of the
# learners), --preset NAME (of train-boost; mixed is the quickest, and has frame weights), --nj N,
# --cmd LAUNCHER.

corpus='' lexicon='' lm='' train_parts='' leaves='' gaussians='' rounds='' front_end=mfcc
adapt='' rescore='' seed=0 preset=''
. "$(dirname "$0")/../recipe.sh" || exit 1
. "$recipe/local/settings.sh"

if stage 0 "Data, lexicon and language model"; then
  boostkit prepare-librispeech --download $download --lexicon "$lexicon" --lm "$lm" \
    --train-parts "$train_parts" "$corpus" data
  make_lang
fi

if [ "$front_end" != paper ] && stage 1 "Features"; then
  make_features train dev test
fi

if [ "$front_end" = paper ] && stage 1 "The paper's features"; then
  for part in train dev test; do
    boostkit make-plp "${jobs[@]}" --plp-config "$plp_config" data/$part
    boostkit compute-cmvn-stats --per-utterance --speech-only data/$part
  done
fi

if stage 2 "Monophones, on the shortest utterances"; then
  count=$(head -n 500 data/train/utt2spk | wc -l)
  boostkit subset-data-dir --shortest data/train $count data/train_short
  boostkit train-mono "${jobs[@]}" --boost-silence 1.25 data/train_short data/lang exp/mono
  boostkit align-si "${jobs[@]}" --boost-silence 1.25 data/train data/lang exp/mono exp/mono_ali
fi

if stage 3 "Triphones"; then
  boostkit train-deltas "${jobs[@]}" --boost-silence 1.25 2000 10000 \
    data/train data/lang exp/mono_ali exp/tri1
  boostkit align-si "${jobs[@]}" data/train data/lang exp/tri1 exp/tri1_ali
fi

if $adapt && stage 4 "A speaker-adapted system"; then
  boostkit train-lda-mllt "${jobs[@]}" "${first[@]}" data/train data/lang exp/tri1_ali exp/tri2b
  boostkit align-fmllr "${jobs[@]}" data/train data/lang exp/tri2b exp/tri2b_ali
  boostkit train-sat "${jobs[@]}" "${first[@]}" data/train data/lang exp/tri2b_ali exp/tri3b
  boostkit align-fmllr "${jobs[@]}" data/train data/lang exp/tri3b exp/tri3b_ali
fi

if stage 4 "Pronunciation probabilities"; then
  boostkit get-prons data/train data/lang $ali data/local/dict data/local/dict_prons
  boostkit prepare-lang data/local/dict_prons "<UNK>" data/local/lang_prons data/lang_prons
  boostkit format-lm data/lang_prons data/local/lm.arpa.gz data/local/dict/lexicon.txt data/lang_prons_test
fi

if $has_encoder && stage 4 "The encoder's features"; then
  boostkit make-encoder-feats "${jobs[@]}" --model "$front_end" --ali $ali "${sets[@]}" data/train
  boostkit make-encoder-feats "${jobs[@]}" --like data/train data/dev
  boostkit make-encoder-feats "${jobs[@]}" --like data/train data/test
fi

if [[ $preset = @(network|two-networks) ]] && stage 4 "Filterbank features"; then
  for part in train dev test; do
    boostkit make-feats "${jobs[@]}" --feature-set filterbank filterbank data/$part
  done
fi

if stage 4 "Boosting, tuned on the dev set"; then
  boostkit train-boost "${jobs[@]}" --preset "$preset" ${rounds:+--rounds "$rounds"} --seed "$seed" \
    --dev data/dev --rescore "$rescore" "$leaves" "$gaussians" data/train $lang $ali $exp
fi

if stage 5 "The ensemble on the test set"; then
  boostkit decode-boost "${jobs[@]}" --rescore "$rescore" --scoring-opts "${rescore:+$sweep}" \
    $exp ${lang}_test data/test $exp/decode_test
  boostkit report -o report.html $exp
fi

#!/usr/bin/env bash
# Frame-level AnyBoost on LibriSpeech, sized for Mini LibriSpeech's five hours.
# Options: --workdir DIR, --corpus DIR (else Mini LibriSpeech is downloaded), --lexicon FILE,
# --lm FILE, --train-parts A,B, --leaves N, --gaussians N, --rounds N, --stage N, --stop-stage N,
# --adapt true|false (speaker-adapted learners, the default), --rescore ARPA|none (else the corpus's
# 4-gram, if it has one), --front-end mfcc|paper|MODEL (paper has PLP, speech-only normalisation and
# quinphones; MODEL is a pretrained encoder, such as openai/whisper-tiny), --seed N (of the
# learners), --nj N, --cmd LAUNCHER.

corpus='' lexicon='' lm='' train_parts='' leaves=2500 gaussians=15000 rounds='' front_end=mfcc
adapt='' rescore='' seed=0
. "$(dirname "$0")/../recipe.sh" || exit 1
exp=exp/frame-anyboost
choose_system $exp
choose_front_end
if [ "$front_end" = paper ]; then
  learners=(--context-opts '--context-width=5 --central-position=2')
  if ! $is_older; then # the paper's rounds all have the same features
    plp=(--plp-config "$recipe/conf/plp.conf")
    learners+=(--features "$($adapt && echo sat || echo lda-mllt)")
  fi
fi

if stage 0 "Data, lexicon and language model"; then
  [ -n "$corpus" ] && download=false || download=true
  boostkit prepare-librispeech --download $download --lexicon "$lexicon" --lm "$lm" \
    --train-parts "$train_parts" "${corpus:-corpus}" data
  make_lang
fi

if stage 1 "Features"; then
  if [ "$front_end" = paper ]; then
    for part in train dev test; do
      boostkit make-plp "${jobs[@]}" ${plp[@]+"${plp[@]}"} data/$part
      boostkit compute-cmvn-stats --per-utterance --speech-only data/$part
    done
  else
    make_features train dev test
  fi
fi

if stage 2 "Monophones, on the shortest utterances"; then
  count=$(wc -l <data/train/utt2spk)
  boostkit subset-data-dir --shortest data/train $((count < 500 ? count : 500)) data/train_short
  boostkit train-mono "${jobs[@]}" --boost-silence 1.25 data/train_short data/lang exp/mono
  boostkit align-si "${jobs[@]}" --boost-silence 1.25 data/train data/lang exp/mono exp/mono_ali
fi

if stage 3 "Triphones"; then
  boostkit train-deltas "${jobs[@]}" --boost-silence 1.25 2000 10000 \
    data/train data/lang exp/mono_ali exp/tri1
  boostkit align-si "${jobs[@]}" data/train data/lang exp/tri1 exp/tri1_ali
fi

if [ -z "$rescore" ] && ! $is_older; then
  for model in "${corpus:-corpus}"/{4gram,4-gram}.arpa.gz; do
    [ ! -f "$model" ] || rescore=$model
  done
fi
[ "$rescore" != none ] || rescore=''
# A stronger language model can only choose among the words that the first pass has kept.
[ -z "$rescore" ] || $has_encoder && search='' || search='--acwt 0.0625 --lattice-beam 7'
[ -z "$rescore" ] && sweep='' || sweep='--min-lmwt 9 --max-lmwt 22 --word-ins-penalty 0.0,0.5,1.0,2.0'

if stage 4 "$rounds rounds of boosting, tuned on the dev set"; then
  prepare_boosting "$leaves" "$gaussians"
  ! $has_encoder || use_encoder data/train data/dev data/test
  use_networks data/train $exp
  boostkit train-boost "${jobs[@]}" --rounds "$rounds" ${learners[@]+"${learners[@]}"} \
    --seed "$seed" --dev data/dev --dev-opts "$search" --rescore "$rescore" \
    "$leaves" "$gaussians" data/train $lang $ali $exp
fi

if stage 5 "The ensemble on the test set"; then
  boostkit decode-boost "${jobs[@]}" $search --rescore "$rescore" --scoring-opts "$sweep" \
    $exp ${lang}_test data/test $exp/decode_test
  boostkit report -o report.html $exp
fi

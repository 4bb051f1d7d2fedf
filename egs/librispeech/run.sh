#!/usr/bin/env bash
# Frame-level AnyBoost on LibriSpeech, sized for Mini LibriSpeech's five hours.
# Options: --workdir DIR, --corpus DIR (else Mini LibriSpeech is downloaded), --lexicon FILE,
# --lm FILE, --train-parts A,B, --leaves N, --gaussians N, --rounds N, --stage N, --stop-stage N,
# --nj N, --cmd LAUNCHER.

corpus='' lexicon='' lm='' train_parts='' leaves=2500 gaussians=15000 rounds=3
. "$(dirname "$0")/../recipe.sh"
exp=exp/frame-anyboost

if stage 0 "Data, lexicon and language model"; then
  [ -n "$corpus" ] && download=false || download=true
  boostkit prepare-librispeech --download $download --lexicon "$lexicon" --lm "$lm" \
    --train-parts "$train_parts" "${corpus:-corpus}" data
  make_lang
fi

if stage 1 "Features"; then
  make_features train dev test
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

if stage 4 "$rounds rounds of boosting"; then
  boostkit train-boost "${jobs[@]}" --rounds "$rounds" "$leaves" "$gaussians" \
    data/train data/lang exp/tri1_ali $exp
fi

if stage 5 "The ensemble on the dev set, and tuning there"; then
  boostkit decode-boost "${jobs[@]}" $exp data/lang_test data/dev $exp/decode_dev
  boostkit tune-combination "${jobs[@]}" data/dev data/lang_test \
    $(seq -f "$exp/decode_dev/%g" "$rounds") $exp/tuned
fi

if stage 6 "The ensemble on the test set, with the dev set's settings"; then
  boostkit decode-boost "${jobs[@]}" --config $exp/tuned/combination.conf \
    $exp data/lang_test data/test $exp/decode_test
fi

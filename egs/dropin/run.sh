#!/usr/bin/env bash
# Boosts the trained system of an existing Kaldi recipe. Run it in the recipe's directory, or name
# that with --workdir. The other paths are relative to it, and the results go to --exp.
# Options, with their defaults: --model exp/tri2b (round 1; '' trains it anew), --ali exp/tri2b_ali,
# --train data/train, --test data/test, --lang data/lang, --lang-test data/lang_test,
# --exp exp/boost, --leaves 400, --gaussians 3000 (give those of your system), --rounds 3,
# --train-opts '', --decode-opts '', --stage N, --stop-stage N, --nj N, --cmd LAUNCHER.

model=exp/tri2b ali=exp/tri2b_ali exp=exp/boost leaves=400 gaussians=3000 rounds=3
train=data/train test=data/test lang=data/lang lang_test=data/lang_test train_opts='' decode_opts=''
. "$(dirname "$0")/../recipe.sh"
[ -d "$ali" ] || die "$PWD has no $ali. Give a Kaldi recipe's directory as --workdir, and its alignments as --ali."

if stage 0 "$rounds rounds of boosting"; then
  boostkit train-boost "${jobs[@]}" --rounds "$rounds" --first-model "$model" $train_opts \
    "$leaves" "$gaussians" "$train" "$lang" "$ali" "$exp"
fi

if stage 1 "The ensemble on the test set"; then
  boostkit decode-boost "${jobs[@]}" $decode_opts "$exp" "$lang_test" "$test" "$exp/decode_$(basename "$test")"
  boostkit report "$exp"
fi

#!/usr/bin/env bash
# Boosts the trained system of an existing Kaldi recipe. Run it in the recipe's directory, or name
# that with --workdir. The other paths are relative to it, and the results go to --exp.
# Options, with their defaults: --model exp/tri2b (round 1; '' trains it anew), --ali exp/tri2b_ali,
# --train data/train, --test data/test, --lang data/lang, --lang-test data/lang_test,
# --exp exp/boost, --leaves 400, --gaussians 3000 (give those of your system), --rounds 3,
# --train-opts '', --decode-opts '', --stage N, --stop-stage N, --nj N, --cmd LAUNCHER.
# For an nnet3 or chain --model: --train-ivectors DIR and --test-ivectors DIR, if it takes i-vectors;
# --learner-script chain|xent|FILE, which trains the later rounds in place of Gaussian mixtures
# (chain and xent are this recipe's local/train_*.sh); and --script-opts '' for that script.
# --control true also trains the same learners without weights, in EXP_control, and compares.

model=exp/tri2b ali=exp/tri2b_ali exp=exp/boost leaves=400 gaussians=3000 rounds=3 control=false
train=data/train test=data/test lang=data/lang lang_test=data/lang_test train_opts='' decode_opts=''
train_ivectors='' test_ivectors='' learner_script='' script_opts=''
. "$(dirname "$0")/../recipe.sh" || exit 1
[ -d "$ali" ] || die "$PWD has no $ali. Give a Kaldi recipe's directory as --workdir, and its alignments as --ali."
[ "${train_ivectors:+given}" = "${test_ivectors:+given}" ] || die "give both --train-ivectors and --test-ivectors."
[[ $control =~ ^(true|false)$ ]] || die "--control must be true or false, not '$control'."
case $learner_script in chain | xent) learner_script=$recipe/local/train_$learner_script.sh ;; esac
exp=${exp%/} decoded=decode_$(basename "$test")

# `boost EXP [OPTIONS]` and `decode EXP` serve the ensemble and its control alike.
boost() {
  boostkit train-boost "${jobs[@]}" --rounds "$rounds" --first-model "$model" \
    --online-ivector-dir "$train_ivectors" --learner-script "$learner_script" \
    --learner-script-opts="$script_opts" $train_opts "${@:2}" \
    "$leaves" "$gaussians" "$train" "$lang" "$ali" "$1"
}
decode() {
  boostkit decode-boost "${jobs[@]}" --online-ivector-dir "$test_ivectors" $decode_opts \
    "$1" "$lang_test" "$test" "$1/$decoded"
}

if stage 0 "$rounds rounds of boosting"; then
  boost "$exp"
fi

if stage 1 "The ensemble on the test set"; then
  decode "$exp"
  boostkit report "$exp"
fi

if $control && stage 2 "The control: $rounds rounds without weights"; then
  boost "${exp}_control" --method uniform --share-with "$exp"
  decode "${exp}_control"
  echo "A is the unweighted control, and B the boosted ensemble:"
  boostkit compare-wer "$exp/$decoded/reference.txt" "${exp}_control/$decoded/text" "$exp/$decoded/text"
fi

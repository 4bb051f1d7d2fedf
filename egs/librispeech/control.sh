#!/usr/bin/env bash
# Makes table 2 of RESULTS, in the work directory of a finished run.sh --preset mixed. It
# trains the same learners without frame weights, and compares both ensembles with the best of
# those single models. Run again, it goes on where it stopped. It ends by writing control.txt.
# Options: --workdir DIR, --leaves N, --gaussians N, --rounds N (as run.sh had them), --seed N,
# --stage N, --stop-stage N, --nj N, --cmd LAUNCHER.

leaves='' gaussians=15000 rounds=3 seed=''
. "$(dirname "$0")/../recipe.sh" || exit 1
exp=exp/frame-anyboost control=exp/uniform
[ -d $exp/decode_test/1/rescored ] && [ -d exp/tri3b_ali ] ||
  die "$PWD has no adapted and rescored $exp. Finish run.sh there first."
system=$(boostkit begun-with)
eval "$system"
$deep && : "${leaves:=1500}" || : "${leaves:=2500}"

if stage 0 "The control, which shares learner 1 and the plan"; then
  boostkit train-boost "${jobs[@]}" --method uniform --share-with $exp --patience 0 \
    --preset auto --rounds "$rounds" ${seed:+--seed "$seed"} --rescore $exp/rescoring \
    "$leaves" "$gaussians" data/train data/lang_prons exp/tri3b_ali $control
fi

if stage 1 "The control on the test set"; then
  [ -d $control/decode_test ] ||
    { mkdir $control/decode_test && cp -RL $exp/decode_test/1 $control/decode_test; }
  boostkit decode-boost "${jobs[@]}" --rescore $exp/rescoring --skip-scoring \
    $control data/lang_prons_test data/test $control/decode_test
fi

if stage 2 "Tables"; then
  boostkit results-table --rounds "$rounds" --baseline $control \
    data/dev data/test data/lang_prons_test $exp $control | tee control.txt
fi

#!/usr/bin/env bash
# Zhang and Rudnicky's system: utterance AdaBoost.M2, re-ranking and ROVER.
#
# Usage: rerank.sh [options of train_boost, such as --first-model DIR]
# Run it in a work directory that has data/{train,dev,test,lang,lang_test} and exp/tri1_ali.
# ROUNDS, LEAVES, GAUSSIANS, EXP and DECODE_OPTS in the environment replace the values below.
# Run again, it goes on where it stopped.
set -euo pipefail

rounds=${ROUNDS:-4}
leaves=${LEAVES:-2500}
gaussians=${GAUSSIANS:-15000}
exp=${EXP:-exp/utterance-adaboost}
read -ra decode_opts <<<"--skip-scoring ${DECODE_OPTS:-}"

if [[ ${1:-} == --help ]]; then
  sed -n '2,7s/^# \{0,1\}//p' "$0"
  exit
fi

boostkit train-boost --method utterance-adaboost --rounds "$rounds" --mmi-iters 0 "$@" \
  "$leaves" "$gaussians" data/train data/lang exp/tri1_ali "$exp"

for part in dev test; do
  boostkit decode-boost "${decode_opts[@]}" "$exp" data/lang_test "data/$part" "$exp/decode_$part"
done

boostkit zhang-table "$exp" data/lang_test data/dev data/test \
  "$exp/decode_dev" "$exp/decode_test" "$exp/table"

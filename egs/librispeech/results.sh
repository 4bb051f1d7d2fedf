#!/usr/bin/env bash
# Makes the tables of RESULTS, in the work directory of a finished run.sh. Run again, it goes on
# where it stopped. It adds rounds to exp/frame-anyboost, and writes results.txt and rerank.txt.
# Options: --workdir DIR, --leaves N, --gaussians N, --rounds N (of frame-anyboost),
# --methods 'A B', --stage N, --stop-stage N, --nj N, --cmd LAUNCHER.

leaves=2500 gaussians=15000 rounds=8
methods='uniform bagging utterance-adaboost frame-adaboost sentence-anyboost mce-anyboost'
. "$(dirname "$0")/../recipe.sh" || exit 1
[ -d exp/frame-anyboost ] || die "$PWD has no exp/frame-anyboost. Finish run.sh there first."

# Usage: ensemble NAME [OPTIONS] LEAVES GAUSSIANS
ensemble() {
  boostkit train-boost "${jobs[@]}" --dev data/dev \
    --patience 0 "${@:2}" data/train data/lang exp/tri1_ali "exp/$1"
  [ -d "exp/$1/decode_test" ] || [ "$1" = large ] || # learner 1 is shared, and so are its lattices
    { mkdir "exp/$1/decode_test" && cp -R exp/frame-anyboost/decode_test/1 "exp/$1/decode_test"; }
  boostkit decode-boost "${jobs[@]}" --skip-scoring "exp/$1" data/lang_test data/test "exp/$1/decode_test"
}
shared=(--share-with exp/frame-anyboost "$leaves" "$gaussians")

if stage 0 "Other methods, and the controls"; then
  for method in $methods; do
    ensemble "$method" --method "$method" "${shared[@]}"
  done
fi

if stage 1 "One model of three times the size"; then
  ensemble large --rounds 1 "$leaves" $((3 * gaussians))
fi

if stage 2 "The paper's plain method"; then
  ensemble plain-anyboost --features lda-mllt --later-iters 0 --gamma 1 --max-weight 10 "${shared[@]}"
fi

if stage 3 "$rounds rounds"; then
  ensemble frame-anyboost --rounds "$rounds" "$leaves" "$gaussians"
fi

if stage 4 "Tables"; then
  boostkit results-table --singles exp/large data/dev data/test data/lang_test \
    exp/frame-anyboost exp/plain-anyboost $(printf 'exp/%s ' $methods) | tee results.txt
fi

if stage 5 "Re-ranking, after Zhang and Rudnicky"; then
  exp=exp/utterance-adaboost
  boostkit decode-boost "${jobs[@]}" --skip-scoring $exp data/lang_test data/dev $exp/decode_dev
  boostkit zhang-table "${jobs[@]}" $exp data/lang_test data/dev data/test \
    $exp/decode_dev $exp/decode_test $exp/table | tee rerank.txt
fi

#!/usr/bin/env bash
# Makes the AnyBoost and re-ranking tables of RESULTS, in the work directory of run.sh. Run again, it
# goes on where it stopped. It writes results.txt and rerank.txt.
# Options: --workdir DIR, --leaves N, --gaussians N, --rounds N (of frame-anyboost),
# --methods 'A B', --stage N, --stop-stage N, --nj N, --cmd LAUNCHER.

leaves=2500 gaussians=15000 rounds=8
methods='uniform bagging utterance-adaboost frame-adaboost sentence-anyboost mce-anyboost'
. "$(dirname "$0")/../recipe.sh" || exit 1
. "$recipe/local/unadapted.sh"
shared=(--share-with $mixtures "$leaves" "$gaussians")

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
  boostkit results-table --singles $papers/large data/dev data/test data/lang_test \
    $mixtures $papers/plain-anyboost $(printf "$papers/%s " $methods) | tee results.txt
fi

if stage 5 "Re-ranking, after Zhang and Rudnicky"; then
  exp=$papers/utterance-adaboost
  boostkit decode-boost "${jobs[@]}" --skip-scoring $exp data/lang_test data/dev $exp/decode_dev
  boostkit zhang-table "${jobs[@]}" $exp data/lang_test data/dev data/test \
    $exp/decode_dev $exp/decode_test $exp/table | tee rerank.txt
fi

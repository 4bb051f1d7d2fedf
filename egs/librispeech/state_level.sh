#!/usr/bin/env bash
# Makes the state-level tables of RESULTS, in the work directory of a finished run.sh. Run again, it
# goes on where it stopped. It ends by writing state_level.txt.
# Options: --workdir DIR, --leaves N, --gaussians N, --rounds N, --methods 'A B', --stage N,
# --stop-stage N, --nj N, --cmd LAUNCHER.

leaves=2500 gaussians=15000 rounds=5
methods='phone-bagging phone-adaboost expectation m2 m2-restricted m2-hierarchical'
. "$(dirname "$0")/../recipe.sh" || exit 1
. "$recipe/local/unadapted.sh"
ali=$mixtures/1/ali

# Usage: decode EXP NAME [OPTIONS]
decode() {
  for part in dev test; do
    boostkit decode-boost "${jobs[@]}" --skip-scoring "${@:3}" \
      "$1" data/lang_test data/$part "$1/$2_$part"
  done
}

if stage 0 "Each method, decoded by the weighted sum"; then
  for method in $methods; do
    # Nearly every sentence here has an error, so the usual --eta would end boosting at once.
    boostkit train-state-boost "${jobs[@]}" --method "$method" --rounds "$rounds" --eta 2 \
      data/train data/lang $ali "exp/$method"
    decode "exp/$method" sum
  done
fi

if stage 1 "Learner 1 alone, and the other decoders"; then
  decode exp/phone-bagging first --rounds 1
  decode exp/phone-bagging product --combine product
  decode exp/phone-bagging single-stream --combine single-stream
fi

if stage 2 "One model with as many Gaussians"; then
  boostkit train-lda-mllt "${jobs[@]}" "$leaves" $((rounds * gaussians)) \
    data/train data/lang exp/tri1_ali exp/as-large
  boostkit mkgraph data/lang_test exp/as-large exp/as-large/graph
  for part in dev test; do
    boostkit decode "${jobs[@]}" --skip-scoring exp/as-large/graph data/$part exp/as-large/decode_$part
  done
fi

if stage 3 "Tables"; then
  rows=('baseline: learner 1=exp/phone-bagging/first_{}/joint' 'one large model=exp/as-large/decode_{}')
  for method in $methods; do
    rows+=("$method=exp/$method/sum_{}/joint")
  done
  decoders=()
  for way in sum product single-stream; do
    decoders+=("$way=exp/phone-bagging/${way}_{}/joint")
  done
  table() { printf '%s\n\n' "$1" && boostkit decodes-table data/dev data/test data/lang_test "${@:2}"; }
  {
    table "Up to $rounds rounds, decoded by the weighted sum" "${rows[@]}"
    echo && table "The decoders, for phone-bagging" "${decoders[@]}"
    for method in $methods; do
      printf '\nRounds of %s\n\n' "$method" && cat "exp/$method/rounds.txt"
    done
  } | tee state_level.txt
fi

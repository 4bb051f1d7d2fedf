#!/usr/bin/env bash
# Makes the network tables of RESULTS, in the work directory of a finished run.sh. It needs the
# extra 'nnet'. Run again, it goes on where it stopped. It ends by writing networks.txt.
# Options: --workdir DIR, --epochs N (over a third of the data), --units N, --methods 'A B',
# --best NAME (the nets that vote with the mixtures; choose them on dev), --stage N,
# --stop-stage N, --nj N, --cmd LAUNCHER.

epochs=15 units=256 methods='boost1 boost2 boost3' best=frame-anyboost
. "$(dirname "$0")/../recipe.sh"
mixtures=exp/frame-anyboost nets=exp/nets
[ -d $mixtures/1/ali ] || die "$PWD has no $mixtures/1/ali. Finish run.sh there first."

# Usage: train NAME EPOCHS [OPTIONS]
train() {
  boostkit train-hybrid-boost "${jobs[@]}" --rounds 2 --units "$units" --epochs "$2" "${@:3}" \
    data/train data/lang $mixtures/1/ali "$nets/$1"
}

# Usage: decode EXP NAME [OPTIONS]
decode() {
  for part in dev test; do
    boostkit decode-boost "${jobs[@]}" --skip-scoring "${@:3}" \
      "$1" data/lang_test data/$part "$1/$2_$part"
  done
}

if stage 0 "Two nets on random thirds of the data, and net 1 alone"; then
  train random "$epochs" --method random
  decode $nets/random first --rounds 1
  decode $nets/random product
fi

if stage 1 "Net 2 on a third that the errors of net 1 choose"; then
  for method in $methods; do
    train "$method" "$epochs" --method "$method" --share-with $nets/random
    decode "$nets/$method" product
  done
fi

if stage 2 "Net 1, and a backward net on the same third"; then
  train both "$epochs" --rounds 1 --share 0.3333333333333333 --direction both \
    --share-with $nets/random
  decode $nets/both product
fi

# On three times the data, a third of the epochs makes as many updates.
if stage 3 "All the data: one net, and two by frame-level AnyBoost"; then
  train frame-anyboost $(((epochs + 2) / 3)) --method frame-anyboost
  decode $nets/frame-anyboost first --rounds 1
  decode $nets/frame-anyboost product
fi

if stage 4 "The mixtures on dev"; then
  boostkit decode-boost "${jobs[@]}" --skip-scoring --rounds 3 \
    $mixtures data/lang_test data/dev $mixtures/decode_dev
fi

if stage 5 "Tables"; then
  one="one net=$nets/random/first_{}/joint" random="random=$nets/random/product_{}/joint"
  pairs=()
  for method in $methods; do
    pairs+=("$method=$nets/$method/product_{}/joint")
  done
  whole="one net, all the data=$nets/frame-anyboost/first_{}/joint"
  anyboost="frame-anyboost=$nets/frame-anyboost/product_{}/joint"
  both="forward + backward=$nets/both/product_{}/joint"
  three=$(printf "+$mixtures/decode_{}/%s" 1 2 3) chosen="$nets/$best/product_{}/joint"
  table() { printf '%s\n\n' "$1" && boostkit decodes-table data/dev data/test data/lang_test "${@:2}"; }
  {
    table "Against one net" "$one" "$random" "${pairs[@]}" "$both" "$whole" "$anyboost"
    echo && table "Against the random control" "$random" "${pairs[@]}"
    echo && table "Against one net on all the data" "$whole" "$anyboost"
    echo && table "With the mixtures, by n-best ROVER" --fit-weights \
      "three mixtures=${three#+}" "nets: $best=$chosen" "nets and mixtures=$chosen$three"
  } | tee networks.txt
fi

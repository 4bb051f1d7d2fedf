#!/usr/bin/env bash
# Makes the network tables of RESULTS, in the work directory of a finished run.sh. It needs the
# extra 'nnet'. Run again, it goes on where it stopped. It ends by writing networks.txt.
# Options: --workdir DIR, --epochs N (over a third of the data), --units N, --methods 'A B',
# --best 'A B' (the nets that vote with the mixtures; choose them on dev), --smooth-frames N
# (of frame-anyboost), --stage N, --stop-stage N, --nj N, --cmd LAUNCHER.

epochs=15 units=256 methods='boost1 boost2 boost3' best='uniform frame-anyboost' smooth_frames=''
. "$(dirname "$0")/../recipe.sh" || exit 1
. "$recipe/local/unadapted.sh"
nets=exp/nets

# Usage: train NAME EPOCHS [OPTIONS]
train() {
  boostkit train-hybrid-boost "${jobs[@]}" --rounds 2 --units "$units" --epochs "$2" "${@:3}" \
    --numerator alignment ${smooth_frames:+--smooth-frames "$smooth_frames"} \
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
all_epochs=$(((epochs + 2) / 3))

if stage 3 "All the data: one net, and two by frame-level AnyBoost"; then
  train frame-anyboost "$all_epochs" --method frame-anyboost
  decode $nets/frame-anyboost first --rounds 1
  decode $nets/frame-anyboost product
  decode $nets/frame-anyboost sum --combine sum
fi

# Weights that stay worth all the frames are equal.
if stage 4 "Its control: two nets on all the data, without weights"; then
  train uniform "$all_epochs" --method frame-anyboost --effective-share 1 \
    --share-with $nets/frame-anyboost
  decode $nets/uniform product
fi

# The output layer grows with the units, and the LSTM layers with their square.
if stage 5 "One net with as many parameters as two"; then
  train large "$all_epochs" --method random --rounds 1 --share 1 --units $((units * 3 / 2))
  decode $nets/large product
fi

if stage 6 "The mixtures on dev"; then
  boostkit decode-boost "${jobs[@]}" --skip-scoring --rounds 3 \
    $mixtures data/lang_test data/dev $mixtures/decode_dev
fi

if stage 7 "Tables"; then
  one="one net=$nets/random/first_{}/joint" random="random=$nets/random/product_{}/joint"
  pairs=()
  for method in $methods; do
    pairs+=("$method=$nets/$method/product_{}/joint")
  done
  whole="one net, all the data=$nets/frame-anyboost/first_{}/joint"
  anyboost="frame-anyboost=$nets/frame-anyboost/product_{}/joint"
  uniform="uniform=$nets/uniform/product_{}/joint"
  large="one large net=$nets/large/product_{}/joint"
  linear="frame-anyboost, linear mean=$nets/frame-anyboost/sum_{}/joint"
  both="forward + backward=$nets/both/product_{}/joint"
  three=$(printf "+$mixtures/decode_{}/%s" 1 2 3)
  votes=("three mixtures=${three#+}")
  for name in $best; do
    votes+=("with $name=$nets/$name/product_{}/joint$three")
  done
  table() { printf '%s\n\n' "$1" && boostkit decodes-table data/dev data/test data/lang_test "${@:2}"; }
  {
    table "Against one net" "$one" "$random" "${pairs[@]}" "$both" "$whole" "$anyboost"
    echo && table "Against the random control" "$random" "${pairs[@]}"
    echo && table "Against one net on all the data" "$whole" "$anyboost" "$uniform" "$large"
    echo && table "Against frame-anyboost" "$anyboost" "$uniform" "$large" "$linear"
    echo && table "With the mixtures, by n-best ROVER" --fit-weights "${votes[@]}"
  } | tee networks.txt
fi

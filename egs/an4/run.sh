#!/usr/bin/env bash
# Frame-level AnyBoost on CMU's AN4: 43 minutes of spelled names, numbers and commands.
# Options: --workdir DIR, --corpus DIR (else it is downloaded), --rounds N, --stage N,
# --stop-stage N, --nj N, --cmd LAUNCHER.

corpus='' rounds=3
. "$(dirname "$0")/../recipe.sh" || exit 1
beams=(--beam 20 --lattice-beam 8)

if stage 0 "Data, lexicon and language model"; then
  [ -n "$corpus" ] && download=false || download=true
  boostkit prepare-an4 --download $download "${corpus:-corpus}" data
  make_lang
fi

if stage 1 "Features"; then
  make_features train test
fi

if stage 2 "Monophones"; then
  boostkit train-mono "${jobs[@]}" data/train data/lang exp/mono
  boostkit align-si "${jobs[@]}" data/train data/lang exp/mono exp/mono_ali
fi

if stage 3 "Triphones"; then
  boostkit train-deltas "${jobs[@]}" 400 3000 data/train data/lang exp/mono_ali exp/tri1
  boostkit align-si "${jobs[@]}" data/train data/lang exp/tri1 exp/tri1_ali
fi

if stage 4 "$rounds rounds of boosting"; then
  boostkit train-boost "${jobs[@]}" --rounds "$rounds" 400 3000 \
    data/train data/lang exp/tri1_ali exp/frame-anyboost
fi

if stage 5 "The systems before MMI, for comparison"; then
  for system in exp/mono exp/tri1 exp/frame-anyboost/1/ml; do
    boostkit mkgraph data/lang_test $system $system/graph
    boostkit decode "${jobs[@]}" "${beams[@]}" $system/graph data/test $system/decode_test
  done
fi

if stage 6 "The ensemble on the test set"; then
  boostkit decode-boost "${jobs[@]}" "${beams[@]}" \
    exp/frame-anyboost data/lang_test data/test exp/frame-anyboost/decode_test
  boostkit report -o report.html exp/frame-anyboost
fi

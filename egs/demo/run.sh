#!/usr/bin/env bash
# Frame-level AnyBoost on synthetic speech, with nothing to download: noisy eSpeak NG voices,
# tested on voices that training never heard. It shows that the tools work, not which method wins.
# Options: --workdir DIR, --rounds N, --sentences N (to train on), --stage N, --stop-stage N,
# --nj N, --cmd LAUNCHER.

rounds=3 sentences=550
. "$(dirname "$0")/../recipe.sh" || exit 1

if stage 0 "Synthetic speech, lexicon and language model"; then
  boostkit prepare-demo --train-sentences "$sentences" data
  make_lang
fi

if stage 1 "Features"; then
  make_features train test
fi

if stage 2 "Monophones (a first run also compiles the code)"; then
  boostkit train-mono "${jobs[@]}" --num-iters 25 --max-iter-inc 18 --totgauss 600 \
    data/train data/lang exp/mono
fi

if stage 3 "$rounds rounds of boosting"; then
  boostkit train-boost "${jobs[@]}" --rounds "$rounds" 250 1000 \
    data/train data/lang exp/mono exp/frame-anyboost
fi

if stage 4 "The ensemble on unseen voices"; then
  echo "The speech is synthetic, so these error rates say nothing about real speech."
  boostkit decode-boost "${jobs[@]}" \
    exp/frame-anyboost data/lang_test data/test exp/frame-anyboost/decode_test
  boostkit report -o report.html exp/frame-anyboost \
    --note "The speech is synthetic: these figures say nothing about real speech."
fi

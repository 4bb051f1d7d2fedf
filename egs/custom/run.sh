#!/usr/bin/env bash
# Frame-level AnyBoost on your own recordings; docs/data.md says what they may look like.
# Needs --corpus FOLDER_OR_MANIFEST and --lexicon FILE.
# Options: --workdir DIR, --lm FILE (else one is estimated), --speakers folder|prefix,
# --encoding NAME, --channel N, --skip-bad true, --leaves N, --gaussians N, --rounds N, --stage N,
# --stop-stage N, --nj N, --cmd LAUNCHER.

corpus='' lexicon='' lm='' speakers=folder encoding='' channel='' skip_bad=false
leaves='' gaussians='' rounds=3 required="corpus lexicon"
. "$(dirname "$0")/../recipe.sh"
exp=exp/frame-anyboost mfcc_config=data/local/mfcc.conf

# What prepare-custom chose for this corpus.
size() { sed -n "s/^$1 //p" data/local/sizes; }

if stage 0 "Checking the corpus"; then
  data=$PWD/data
  cd "$OLDPWD" # relative paths in a wav.scp are meant from where the user is
  boostkit prepare-custom "${jobs[@]}" --lm "$lm" --speakers "$speakers" --encoding "$encoding" \
    --channel "$channel" --skip-bad "$skip_bad" --rounds "$rounds" "$corpus" "$lexicon" "$data"
  cd "$OLDPWD"
  make_lang
fi

if stage 1 "Features"; then
  make_features train dev
fi

if stage 2 "Monophones (a first run also compiles the code)"; then
  boostkit subset-data-dir data/train "$(size mono_utterances)" data/train_mono
  boostkit train-mono "${jobs[@]}" --boost-silence 1.25 --totgauss "$(size mono_gaussians)" \
    data/train_mono data/lang exp/mono
  boostkit align-si "${jobs[@]}" --boost-silence 1.25 data/train data/lang exp/mono exp/mono_ali
fi

if stage 3 "Triphones"; then
  boostkit train-deltas "${jobs[@]}" --boost-silence 1.25 \
    "${leaves:-$(size leaves)}" "${gaussians:-$(size gaussians)}" \
    data/train data/lang exp/mono_ali exp/tri1
  boostkit align-si "${jobs[@]}" data/train data/lang exp/tri1 exp/tri1_ali
fi

if stage 4 "$rounds rounds of boosting"; then
  boostkit train-boost "${jobs[@]}" --rounds "$rounds" --dev data/dev --dev-lang data/lang_test \
    "${leaves:-$(size leaves)}" "${gaussians:-$(size gaussians)}" \
    data/train data/lang exp/tri1_ali $exp
fi

if stage 5 "The ensemble on the held-out speech"; then
  echo "The ensemble was tuned on this speech, so expect somewhat more errors on new recordings."
  boostkit decode-boost "${jobs[@]}" $exp data/lang_test data/dev $exp/decode_dev
  boostkit report -o report.html $exp
  printf 'To use it: boostkit transcribe %q AUDIO...\n' "$workdir/$exp"
fi

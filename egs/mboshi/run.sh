#!/usr/bin/env bash
# The recipe for your own recordings, on Mboshi: 4 hours of read sentences in a tonal language.
# Needs --corpus DIR, your clone of github.com/besacier/mboshi-french-parallel-corpus (Godard and
# others, LREC 2018). It trains on the corpus's train set, and tests on its dev set.
# Options: --minutes N (train on a random part of that length), --workdir DIR, --rounds N,
# --front-end NAME, --stage N, --stop-stage N, --nj N, --cmd LAUNCHER.

corpus='' minutes='' rounds='' front_end=mfcc required=corpus
. "$(dirname "$0")/../recipe.sh" || exit 1

boostkit link-mboshi --minutes "$minutes" "$corpus" speech
boostkit run custom "${jobs[@]}" --stage "$stage" --stop-stage "$stop_stage" --rounds "$rounds" \
  --front-end "$front_end" --corpus speech/train --test speech/test --workdir .

#!/usr/bin/env bash
# The recipe for your own recordings, on Kichwa: 4 hours of radio speech in ELAN files.
# Needs --corpus DIR, your clone of github.com/ctaguchi/killkan (the Killkan dataset, CC BY 4.0),
# and ffmpeg. It trains on chapters 1 to 18, and tests on chapters 19 and 20.
# Options: --workdir DIR, --rounds N, --front-end NAME, --stage N, --stop-stage N, --nj N,
# --cmd LAUNCHER.

corpus='' rounds='' front_end=mfcc required=corpus
. "$(dirname "$0")/../recipe.sh" || exit 1

# Only the numbered folders are taken. Beside them lie an older copy of chapter 1, and the
# annotations of whole chapters, whose recordings the corpus lacks.
link_chapters() {
  for chapter in "${@:2}"; do
    sentences=("$corpus/data/Chapter$chapter"/[0-9]*)
    [ -d "${sentences[0]}" ] || die "$corpus has no data/Chapter$chapter/1. Give your clone of killkan."
    mkdir -p "$1/Chapter$chapter"
    ln -sfn "${sentences[@]}" "$1/Chapter$chapter/"
  done
}

link_chapters speech/train {1..18}
link_chapters speech/test 19 20
boostkit run custom "${jobs[@]}" --stage "$stage" --stop-stage "$stop_stage" --rounds "$rounds" \
  --front-end "$front_end" --corpus speech/train --test speech/test --workdir .

#!/usr/bin/env bash
# Runs pretrained recognisers, tunes their vote on a dev set, and combines them on a test set.
# Needs --dev DIR and --test DIR: Kaldi data directories with wav.scp and text. The test set's
# text may be absent. It also needs: pip install 'boostkit[encoder,english]'.
# Options, with their defaults:
# --models 'openai/whisper-small openai/whisper-base facebook/wav2vec2-base-960h' (names on the
# Hugging Face Hub, or folders), --language en, --normalize english (for another language,
# lower,punctuation), --decode-opts '', --workdir DIR, --stage N, --stop-stage N, --nj N.

dev='' test='' language=en normalize='' decode_opts='' required="dev test" paths="dev test"
models="openai/whisper-small openai/whisper-base facebook/wav2vec2-base-960h"
. "$(dirname "$0")/../recipe.sh" || exit 1
here=$PWD
[ -n "$normalize" ] || { [ "$language" = en ] && normalize=english || normalize=lower,punctuation; }
[ -f "$dev/text" ] || die "$dev has no text. The vote is tuned on its transcripts."
[ ! "$dev" -ef "$test" ] || die "--dev and --test must differ, or the result would flatter the vote."

systems=()
for model in $models; do
  system=exp/$(basename "$model")
  [[ " ${systems[*]} " != *" $system "* ]] || die "two of --models are named ${system#exp/}."
  systems+=("$system")
done

if stage 0 "Recognising"; then
  # Scoring the references against themselves finds their faults before the long work.
  boostkit compute-wer --normalize "$normalize" "$dev" "$dev/text" >/dev/null
  cd "$OLDPWD" # relative paths in a wav.scp or --models are meant from where the user is
  for model in $models; do
    for part in dev test; do
      boostkit decode-pretrained --nj "$nj" --use-gpu "$use_gpu" --language "$language" \
        $decode_opts "$model" "${!part}" "$here/exp/$(basename "$model")/$part"
    done
  done
  cd "$here"
fi

if stage 1 "Tuning the vote on the dev set"; then
  [ -f "$dev/utt2spk" ] && speakers=$dev/utt2spk || speakers=''
  boostkit tune-rover --normalize "$normalize" --utt2spk "$speakers" -o exp/combined/rover.conf \
    "$dev" "${systems[@]/%//dev}"
fi

if stage 2 "Combining on the test set"; then
  for name in ctm text; do
    boostkit rover --config exp/combined/rover.conf -o exp/combined/test/$name "${systems[@]/%//test}"
  done
  if [ -f "$test/segments" ]; then
    boostkit rover --config exp/combined/rover.conf --segments "$test" \
      -o exp/combined/test/recordings.ctm "${systems[@]/%//test}"
  fi
  echo "The combined words are in $here/exp/combined/test."
fi

if [ -f "$test/text" ] && stage 3 "The report"; then
  boostkit report --normalize "$normalize" -o report.html \
    "$test" "${systems[@]/%//test}" exp/combined/test
fi

#!/usr/bin/env bash
# Frame-level AnyBoost on your own recordings. Needs --corpus FOLDER_OR_MANIFEST.
# Language: --lexicon FILE (else letters are the phones), --guess-words true|false,
# --lm ARPA_OR_TEXT (else one is estimated from the transcripts), --rescore ARPA,
# --orthography FILE (else inferred from the transcripts).
# Corpus: --speakers auto|folder|prefix|recording, --tiers REGEX, --encoding NAME, --channel N,
# --skip-bad true.
# Models: --adapt true|false (true if speakers have enough speech), --front-end mfcc|paper|MODEL
# (a pretrained speech encoder, such as openai/whisper-tiny),
# --word-list true|false (true if most utterances are single words), --train-on-dev true|false
# (true for a word list of few speakers), --leaves N, --gaussians N, --rounds N.
# Running: --workdir DIR, --stage N, --stop-stage N, --nj N, --cmd LAUNCHER.

corpus='' lexicon='' guess_words=true lm='' rescore='' orthography=''
speakers=auto tiers='' encoding='' channel='' skip_bad=false
adapt='' front_end=mfcc word_list='' train_on_dev='' leaves='' gaussians='' rounds=''
required=corpus paths=orthography
. "$(dirname "$0")/../recipe.sh" || exit 1
exp=exp/frame-anyboost mfcc_config=data/local/mfcc.conf user_dir=$OLDPWD

for name in adapt word_list train_on_dev; do
  [[ ${!name} =~ ^(true|false|)$ ]] || die "--${name//_/-} must be true or false, not '${!name}'."
done
[ -z "$rescore" ] || [ -e "$rescore" ] || die "--rescore $rescore: no such file."
choose_front_end

# `planned NAME [ROOT]` prints what prepare-custom chose for this corpus.
planned() { sed -n "s/^$1 //p" "${2:-data}/local/sizes"; }

# `prepare CORPUS ROOT [OPTION...]`
prepare() {
  local root=$PWD/$2
  cd "$user_dir" # relative paths in a wav.scp are meant from where the user is
  boostkit prepare-custom "${jobs[@]}" --lm "$lm" --guess-words "$guess_words" \
    --speakers "$speakers" --tiers "$tiers" --encoding "$encoding" --channel "$channel" \
    --skip-bad "$skip_bad" --rounds "$rounds" --orthography "$orthography" \
    "${@:3}" "$1" "$lexicon" "$root"
  cd "$OLDPWD"
}

# `train_triphones DATA ROOT EXP LEAVES GAUSSIANS` follows
# `train_monophones DATA ROOT EXP MOST_UTTERANCES`.
train_monophones() {
  local count=$(($(wc -l <"$1/utt2spk")))
  boostkit subset-data-dir "$1" $((count < $4 ? count : $4)) "$1_mono"
  boostkit train-mono "${jobs[@]}" --boost-silence 1.25 --totgauss "$(planned mono_gaussians "$2")" \
    "$1_mono" "$2/lang" "$3/mono"
  boostkit align-si "${jobs[@]}" --boost-silence 1.25 "$1" "$2/lang" "$3/mono" "$3/mono_ali"
}
train_triphones() {
  boostkit train-deltas "${jobs[@]}" --boost-silence 1.25 "$4" "$5" \
    "$1" "$2/lang" "$3/mono_ali" "$3/tri1"
}

# Cuts the recordings roughly, trains a model on that, and cuts them again with the model.
cut_long_recordings() {
  local parts=("$1/long") config=(--mfcc-config "$1/local/mfcc.conf")
  for part in train dev; do [ ! -f "$1/$part/text" ] || parts+=("$1/$part"); done
  boostkit prepare-lang "$1/local/dict" "<UNK>" "$1/local/lang" "$1/lang"
  boostkit cut-long-recordings "${config[@]}" "$1/lang" "${parts[@]}" "$1/rough"
  boostkit make-mfcc "${jobs[@]}" "${config[@]}" "$1/rough"
  boostkit compute-cmvn-stats "$1/rough"
  train_monophones "$1/rough" "$1" "$1" 1000
  local most=$(($(planned gaussians "$1") < 3000 ? $(planned gaussians "$1") : 3000))
  train_triphones "$1/rough" "$1" "$1" $((most / 2 < 400 ? most / 2 : 400)) $most
  boostkit cut-long-recordings "${jobs[@]}" --model "$1/tri1" --model-data "$1/rough" \
    "$1/lang" "${parts[@]}" "$1/cut"
}

if stage 0 "Checking the corpus"; then
  [ -f exp/cutting/long/text ] || prepare "$corpus" data
  if [ -f data/long/text ] || [ -f exp/cutting/long/text ]; then
    prepare "$corpus" exp/cutting
    if [ -f exp/cutting/long/text ]; then
      cut_long_recordings exp/cutting
      decided=$PWD/exp/cutting/local/dict/orthography.txt # the cut text has lost its punctuation
      [ ! -f "$decided" ] || orthography=$decided
      prepare "$PWD/exp/cutting/cut" data --skip-bad true
    else
      prepare "$corpus" data
    fi
  fi
  make_lang
fi

[ "$stop_stage" -gt 0 ] || exit 0
[ -f data/local/sizes ] || die "$workdir has no prepared corpus. Run stage 0 first."
[ -e $exp/1 ] || adapt=${adapt:-$(planned adapt)}
choose_system $exp
$is_older || word_list=${word_list:-$(planned word_list)}
word_list=${word_list:-false}
$word_list && [ "$(wc -l <data/train/spk2utt)" -lt 10 ] || train_on_dev=${train_on_dev:-false}
train_on_dev=${train_on_dev:-true}
leaves=${leaves:-$(planned leaves)} gaussians=${gaussians:-$(planned gaussians)}

# The sets to train and to tune on. In data/dev_files, as in transcribe, each file is a speaker.
train=data/train all=data/all tune=data/dev_files copies=0 pad=0 cmvn=() learners=()
if $is_older; then
  tune=data/dev
elif $word_list; then
  train=data/train_varied tune=data/dev_varied copies=2 pad=0.2
  cmvn=(--speech-only --prior-frames 50)
  learners=(--mmi-iters 0) # the training words are all recognised, so MMI only fits their voices
  $adapt || learners+=(--learners 'deltas --norm-vars; lda-mllt --norm-vars; lda-mllt')
fi
if [ "$front_end" = paper ]; then
  cmvn=(--per-utterance --speech-only)
  learners=(--context-opts '--context-width=5 --central-position=2')
  learners+=(--features "$($adapt && echo sat || echo lda-mllt)")
fi
$train_on_dev && measured=exp/held-out || measured=$exp

# `imitate [OPTION...] DATA... OUT`
imitate() { boostkit imitate-recordings --mfcc-config $mfcc_config --pad $pad "$@"; }

# `features DATA [OPTION...]`, with further options for the normalisation.
features() {
  if [ "$front_end" = paper ]; then
    boostkit make-plp "${jobs[@]}" --plp-config $mfcc_config "$1"
    boostkit compute-cmvn-stats "${cmvn[@]}" "$1"
  else
    boostkit make-mfcc "${jobs[@]}" --mfcc-config $mfcc_config "$1"
    boostkit compute-cmvn-stats ${cmvn[@]+"${cmvn[@]}"} "${@:2}" "$1"
  fi
}

# `boost DATA ALI EXP [OPTION...]`
boost() {
  boostkit train-boost "${jobs[@]}" --rounds "$rounds" ${learners[@]+"${learners[@]}"} "${@:4}" \
    "$leaves" "$gaussians" "$1" $lang "$2" "$3"
}

if stage 1 "Features"; then
  as_new=(--prior-frames 50 --prior-from $train)
  [ $train = data/train ] || imitate --copies $copies --keep-speakers "$adapt" data/train $train
  features $train
  features data/dev
  imitate data/dev data/dev_files
  features data/dev_files "${as_new[@]}"
  if [ $tune = data/dev_varied ]; then
    imitate --copies 1 data/dev $tune
    features $tune "${as_new[@]}"
  fi
fi

if stage 2 "Monophones (a first run also compiles the code)"; then
  train_monophones $train data exp "$(planned mono_utterances)"
fi

if stage 3 "Triphones"; then
  train_triphones $train data exp "$leaves" "$gaussians"
  boostkit align-si "${jobs[@]}" $train data/lang exp/tri1 exp/tri1_ali
fi

if stage 4 "$rounds rounds of boosting"; then
  prepare_boosting "$leaves" "$gaussians" $train
  if $has_encoder; then
    use_encoder $train $tune
    ! $word_list || learners+=(--mmi-iters 0)
  fi
  use_networks $train $measured
  boost $train $ali $measured --dev $tune --dev-lang ${lang}_test --rescore "$rescore" \
    --patience "$($train_on_dev && echo 0 || echo 2)"
  if $train_on_dev; then
    echo "Training again, with the held-out speech too."
    $word_list && ! $adapt && pooled=false || pooled=true
    imitate --copies $copies --keep-speakers $pooled data/train data/dev $all
    features $all
    ! $has_encoder || boostkit make-encoder-feats "${jobs[@]}" --like $train $all
    $adapt && aligner=align-fmllr || aligner=align-si
    boostkit $aligner "${jobs[@]}" $all data/lang "${ali%_ali}" exp/all_ali
    boost $all exp/all_ali $exp
    boostkit copy-tuning $measured $exp
  fi
fi

if stage 5 "The held-out speech, with each file taken by itself as transcribe does"; then
  boostkit decode-boost "${jobs[@]}" --rescore "$rescore" \
    $measured ${lang}_test data/dev_files $measured/decode_dev
  if [ "$(planned unit)" = character ]; then
    boostkit compute-wer --cer data/dev_files/text $measured/decode_dev/text
  fi
  boostkit report -o report.html $measured
  [ $tune != data/dev_varied ] || echo "The learners were chosen on these clips and on joined ones."
  echo "The vote was tuned on this speech, so expect somewhat more errors on new recordings."
  ! $train_on_dev || echo "These figures are of $measured. $exp has also learnt from that speech."
  printf 'To use it: boostkit transcribe %q AUDIO...\n' "$workdir/$exp"
fi

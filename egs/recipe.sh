# Sourced by each run.sh after it has set its own defaults. Any variable set by then, or below,
# can be changed by an option: `--stop-stage 3` sets stop_stage. Leaves the shell in $workdir.
# `required` lists the options that must be given, and `paths` those that name a file or folder
# from where the user is.
set -euo pipefail

stage=0 stop_stage=100 workdir=. nj=0 cmd= use_gpu=optional no_pipes=false
installed_python=python3
recipe=$(cd "$(dirname "$0")" && pwd)
die() { echo "${recipe##*/}: $*" >&2; exit 1; }

while [ $# -gt 0 ]; do
  case $1 in
    -h | --help) sed -n '2,/^$/s/^# \{0,1\}//p' "$0"; exit 0 ;;
    --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
  esac
  [[ $1 =~ ^--[a-z][a-z-]*$ ]] || die "expected an option, but found '$1'. See --help."
  name=${1#--}
  name=${name//-/_}
  [ -n "${!name+set}" ] || die "this recipe has no option $1. See --help."
  [ $# -ge 2 ] || die "$1 needs a value."
  case $name in
    stage | stop_stage) [[ $2 =~ ^-?[0-9]+$ ]] || die "$1 must be a whole number, not '$2'." ;;
    cmd) [[ ${2%% *} != [!/]*/* || $2 = *://* ]] || set -- "$1" "$PWD/$2" "${@:3}" ;;
  esac
  if [[ $2 = [!/]* && "$name $2" != "rescore none" ]]; then
    if [[ " corpus lexicon lm rescore ${paths:-} " = *" $name "* ]] ||
      [[ $name = front_end && -f $2/config.json ]]; then # else it is a name
      set -- "$1" "$PWD/$2" "${@:3}"
    fi
  fi
  printf -v "$name" %s "$2"
  shift 2
done
for name in ${required:-}; do
  [ -n "${!name}" ] || die "this recipe needs --$name. See --help."
done
mfcc_config=$recipe/conf/mfcc.conf
jobs=(--nj "$nj" --cmd "$cmd" --use-gpu "$use_gpu")
mkdir -p -- "$workdir" && CDPATH= cd -- "$workdir" || die "cannot work in $workdir."

# `python -m boostkit` would import modules from the current folder, which holds the user's files.
start='import sys
sys.path[:] = filter(None, sys.path)
sys.argv[0] = "boostkit"
from boostkit.cli.dispatch import main
main()'

# Runs in the background so that a signal to this shell reaches the step at once. If this shell
# is killed outright, the step notices and stops.
boostkit() {
  BOOSTKIT_RECIPE_PID=$$ "${BOOSTKIT_PYTHON:-$installed_python}" -c "$start" \
    "$1" --no-pipes="$no_pipes" "${@:2}" &
  wait $!
}
trap 'kill $! 2>/dev/null || true; wait; exit 130' INT TERM HUP

# `if stage 3 "Title"; then ...; fi` runs a block that lies between --stage and --stop-stage.
stage() {
  [ "$1" -ge "$stage" ] && [ "$1" -le "$stop_stage" ] || return 1
  printf '\n== Stage %s: %s (at %d:%02d)\n' "$1" "$2" $((SECONDS / 60)) $((SECONDS % 60))
}

make_lang() {
  boostkit prepare-lang data/local/dict "<UNK>" data/local/lang data/lang
  boostkit format-lm data/lang data/local/lm.arpa.gz data/local/dict/lexicon.txt data/lang_test
}

make_features() {
  for part in "$@"; do
    boostkit make-mfcc "${jobs[@]}" --mfcc-config "$mfcc_config" "data/$part"
    boostkit compute-cmvn-stats "data/$part"
  done
}

# `choose_system EXP` settles $adapt, and names what boosting starts from: $lang and $ali. An
# ensemble that was begun before adaptation became the default goes on as it was begun ($is_older).
choose_system() {
  [ -e "$1/1" ] && [ ! -e "$1/.defaults" ] && is_older=true || is_older=false
  if [ -z "$adapt" ]; then
    [ -e "$1/1" ] && [ ! -e exp/tri3b_ali ] && adapt=false || adapt=true
    $adapt || echo "Keeping the unadapted learners of $1. --adapt true trains adapted ones."
  fi
  case $adapt in
    true) lang=data/lang_prons ali=exp/tri3b_ali ;;
    false) lang=data/lang_prons ali=exp/tri1_ali && ! $is_older || lang=data/lang ;;
    *) die "--adapt must be true or false, not '$adapt'." ;;
  esac
}

# `prepare_boosting LEAVES GAUSSIANS [DATA]` goes from exp/tri1_ali to $ali, $lang and ${lang}_test.
prepare_boosting() {
  local data=${3:-data/train}
  if $adapt; then
    boostkit train-lda-mllt "${jobs[@]}" "$1" "$2" "$data" data/lang exp/tri1_ali exp/tri2b
    boostkit align-fmllr "${jobs[@]}" "$data" data/lang exp/tri2b exp/tri2b_ali
    boostkit train-sat "${jobs[@]}" "$1" "$2" "$data" data/lang exp/tri2b_ali exp/tri3b
    boostkit align-fmllr "${jobs[@]}" "$data" data/lang exp/tri3b $ali
  fi
  if [ $lang != data/lang ]; then
    boostkit get-prons "$data" data/lang $ali data/local/dict data/local/dict_prons
    boostkit prepare-lang data/local/dict_prons "<UNK>" data/local/lang_prons $lang
    boostkit format-lm $lang data/local/lm.arpa.gz data/local/dict/lexicon.txt ${lang}_test
  fi
}

# `use_networks DATA EXP` puts options of train-boost in $learners, which make some of the rounds
# time-delay networks. That is for adapted learners on MFCC and two hours of speech or more. An
# ensemble whose round 3 is mixtures goes on as it was begun. The small network learns without frame
# weights, which would waste much of its one epoch.
use_networks() {
  $adapt && ! $is_older && [ "$front_end" = mfcc ] && [ ! -e "$2/3/ml" ] && [ -f "$1/utt2dur" ] &&
    awk '{ seconds += $2 } END { exit seconds < 7200 }' "$1/utt2dur" || return 0
  learners+=(--denlats-opts '--beam 10 --min-active 20 --look-ahead 0.125'
    --learners 'sat; sat --leaves-factor 0.35; tdnn --frame-weights=;
      sat --leaves-factor 0.6 --question-share 0.5; tdnn --units 256 --epochs 5 --distortion 0.3')
}

# `choose_front_end` sets $has_encoder and the default of $rounds. A model is fetched and checked
# now, so that a wrong name does not show only after the alignments have been trained.
choose_front_end() {
  [[ $front_end =~ ^(mfcc|paper)$ ]] && has_encoder=false || has_encoder=true
  $has_encoder && rounds=${rounds:-4} || rounds=${rounds:-3}
  ! $has_encoder || { [ -n "$front_end" ] && boostkit make-encoder-feats --model "$front_end"; } ||
    die "--front-end must be mfcc, paper or a pretrained speech encoder, not '$front_end'."
}

# `use_encoder TRAIN DATA...` fits the encoder's feature sets to $ali, gives them to each of these
# data directories, and puts the options of train-boost in $learners. Mixtures on such features
# converge in a few iterations, and their competitors lie within a narrow beam.
use_encoder() {
  boostkit make-encoder-feats "${jobs[@]}" --model "$front_end" --ali $ali \
    --layer usual,lower,lower+usual --feature-set encoder,lower,joined "$1"
  for part in "${@:2}"; do
    boostkit make-encoder-feats "${jobs[@]}" --like "$1" "$part"
  done
  local on_mfcc
  $adapt && on_mfcc=sat || on_mfcc=lda-mllt
  learners=(--learners "lda-mllt@encoder --realign-iters=8; lda-mllt@lower; $on_mfcc; lda-mllt@joined"
    --num-iters 14 --max-iter-inc 9 --realign-iters '' --mllt-iters '2 4' --mmi-iters 1
    --denlats-opts '--beam 8 --lattice-beam 5')
}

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

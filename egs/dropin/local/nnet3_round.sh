# Sourced by train_chain.sh and train_xent.sh after they have set their defaults. It reads the
# arguments, and writes the network's configs to $dir, the round's directory.

die() { echo "${0##*/}: $*" >&2; exit 1; }
[ $# -gt 0 ] && [ "$1" != --help ] || { sed -n '2,/^$/s/^# \{0,1\}//p' "$0"; exit 0; }
[ -d steps/nnet3 ] || die "$PWD has no steps/nnet3. Run train-boost in your Kaldi recipe's directory."
[ ! -f path.sh ] || . ./path.sh
set -euo pipefail
while [[ ${1:-} = --* ]]; do # utils/parse_options.sh would lose a value that has quotes in it
  name=${1#--} && name=${name//-/_}
  [[ $name =~ ^[a-z_]+$ && $# -ge 2 && -n ${!name+set} ]] || die "cannot read the option $1. See --help."
  printf -v "$name" %s "$2" && shift 2
done
[ $# -eq 3 ] && [ -n "${BOOSTKIT_DATA:-}" ] || die "give this script to train-boost as --learner-script."
round=$1 weights=$2 dir=$3
cmd=${BOOSTKIT_LAUNCHER:-run.pl}

# The weights are written into the examples, so each round makes its own with all of the options.
eval "set -- $train_opts" # so that it can hold quoted values
own_opts=()
while [ $# -gt 0 ]; do
  case $1 in # the trainers take shortened names too
    --egs.[do]*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
    --egs.[do]*)
      [ $# -ge 2 ] || die "$1 in --train-opts has no value."
      [[ $1 = --egs.o* || -z $2 ]] || die "the examples in $2 lack this round's weights. Drop $1."
      egs_opts="${2:+$2 }$egs_opts" && shift 2 ;;
    *) own_opts+=("$1") && shift ;;
  esac
done
[[ $egs_opts != *--deriv[-_]weights[-_]scp* ]] || die "drop --deriv-weights-scp: each round sets it."

xconfig=$like/configs/network.xconfig
[ -f "$xconfig" ] || die "$xconfig: no such file. Give --like, a model directory that has one."
echo "Round $round: the network of $like, with the weights in $weights."
mkdir -p "$dir/configs"
# Layers write their transforms to the files that they name, which must not be the other model's.
sed -E "s#(affine-transform-file=)[^ ]*/#\1$dir/configs/#" "$xconfig" >"$dir/configs/network.xconfig"
steps/nnet3/xconfig_to_configs.py --xconfig-file "$dir/configs/network.xconfig" --config-dir "$dir/configs"

cmvn_opts=$(cat "$like/cmvn_opts" 2>/dev/null || echo --norm-means=false --norm-vars=false)
[ ! -f "$like/online_cmvn" ] || egs_opts="--online-cmvn true $egs_opts"
cuda-compiled 2>/dev/null && use_gpu=yes || use_gpu=no
shared_opts=(--cmd "$cmd" --use-gpu "$use_gpu" --trainer.srand "$BOOSTKIT_SEED"
  --feat.cmvn-opts="$cmvn_opts" --feat.online-ivector-dir "$BOOSTKIT_ONLINE_IVECTOR_DIR"
  ${own_opts[@]+"${own_opts[@]}"} --feat-dir "$BOOSTKIT_DATA" --dir "$dir")

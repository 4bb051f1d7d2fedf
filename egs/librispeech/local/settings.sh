# Sourced by run.sh. It fills in what the options leave open, and what follows from them.
exp=exp/frame-anyboost plp_config=$recipe/conf/plp.conf download=false has_encoder=false
sweep='--min-lmwt 9 --max-lmwt 22 --word-ins-penalty 0.0,0.5,1.0,2.0' # for rescored lattices
[ -n "$corpus" ] || corpus=corpus download=true

for model in "$corpus"/{4-gram,4gram}.arpa.gz; do
  [ ! -f "$model" ] || rescore=${rescore:-$model}
done
[ "$rescore" != none ] || rescore=''

# This sets $adapt, $lang and $ali, and $deep if deep networks may be the main learners.
system=$(boostkit begun-with --adapt="$adapt")
eval "$system"

# An encoder is fetched and checked now, so that a wrong name does not show only after training.
if ! [[ $front_end =~ ^(mfcc|paper)$ ]]; then
  has_encoder=true
  [ -n "$front_end" ] && boostkit make-encoder-feats --model "$front_end" ||
    die "--front-end must be mfcc, paper or a pretrained speech encoder, not '$front_end'."
fi

if [ -z "$preset" ] && $deep && [ "$front_end" != paper ]; then
  $has_encoder && preset=encoder-mixed || preset=two-networks
fi
sets=(--layer usual,lower,lower+usual --feature-set encoder,lower,joined)
if [[ $preset = @(*network*|encoder-mixed) ]]; then # the mixtures then need only align well
  : "${leaves:=1500}" "${gaussians:=15000}"
  sets=(--layer several --dim 192 --add-filterbank true --feature-set states)
  first=(--num-iters 18 --max-iter-inc 12 --realign-iters '5 9 13 17')
  first+=("$leaves" $((gaussians < 6 * leaves ? gaussians : 6 * leaves)))
else
  : "${leaves:=2500}" "${gaussians:=15000}" "${preset:=auto}"
  first=("$leaves" "$gaussians")
fi

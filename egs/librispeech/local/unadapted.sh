# Sourced by the scripts that make the five papers' tables. Those are all of speaker-independent
# learners, without pronunciation probabilities or rescoring. Their ensembles are in $papers.
[ -d exp/tri1_ali ] || die "$PWD has no exp/tri1_ali. Run run.sh there first, up to stage 3."
papers=exp/unadapted system=$(boostkit begun-with --adapt=false)
eval "$system" # which may name another $papers
mixtures=$papers/frame-anyboost

# Usage: ensemble NAME [OPTIONS] LEAVES GAUSSIANS
ensemble() {
  local exp=$papers/$1
  boostkit train-boost "${jobs[@]}" --dev data/dev --patience 0 --numerator alignment "${@:2}" \
    data/train data/lang exp/tri1_ali "$exp"
  if [ ! -d "$exp/decode_test" ] && [[ " $* " = *" --share-with "* ]]; then
    mkdir "$exp/decode_test" # learner 1 is shared, and so are its lattices
    cp -RL $mixtures/decode_test/1 "$exp/decode_test"
  fi
  boostkit decode-boost "${jobs[@]}" --skip-scoring "$exp" data/lang_test data/test "$exp/decode_test"
}

[ -f $mixtures/ensemble.json ] || ensemble frame-anyboost "${leaves:-2500}" "${gaussians:-15000}"

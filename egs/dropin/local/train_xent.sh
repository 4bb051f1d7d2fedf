#!/usr/bin/env bash
# Trains one round of boosting by cross-entropy, with Kaldi's steps/nnet3/train_dnn.py.
# `boostkit train-boost --learner-script` runs it in your recipe's directory, as
#   train_xent.sh [OPTIONS] ROUND WEIGHTS.scp OUT_DIR
# Options: --ali-dir DIR, the targets (default: train-boost's ALI);
# --like DIR, the model whose configs/network.xconfig and CMVN are used (default: --first-model);
# --train-opts '...' for train_dnn.py, and --egs-opts '...' for get_egs.sh.

frame_subsampling_factor=1 # boostkit reads this line, and gives the weights at this rate
like=${BOOSTKIT_FIRST_MODEL:-} ali_dir=${BOOSTKIT_ALI:-} train_opts= egs_opts=
. "$(dirname "$0")/nnet3_round.sh" || exit 1

# get_egs.sh has no option for weights, so a copy of it gets weight-post after each ali-to-post.
sed -E 's#ali-to-post ark:- ark:- (\\?\|)#& weight-post ark:- scp:$FRAME_WEIGHTS ark:- \1#' \
  steps/nnet3/get_egs.sh >"$dir/get_egs.sh"
grep -q 'weight-post' "$dir/get_egs.sh" || die "found no ali-to-post in steps/nnet3/get_egs.sh."

context() { sed -n "s/^model_$1_context=//p" "$dir/configs/vars"; }
FRAME_WEIGHTS=$weights bash "$dir/get_egs.sh" --cmd "$cmd" --nj "$BOOSTKIT_NUM_JOBS" \
  --srand "$BOOSTKIT_SEED" --left-context "$(context left)" --right-context "$(context right)" \
  --cmvn-opts "$cmvn_opts" --online-ivector-dir "$BOOSTKIT_ONLINE_IVECTOR_DIR" $egs_opts \
  "$BOOSTKIT_DATA" "$ali_dir" "$dir/egs"

steps/nnet3/train_dnn.py --stage -10 "${shared_opts[@]}" --egs.dir "$dir/egs" \
  --egs.frames-per-eg "$(cat "$dir/egs/info/frames_per_eg")" --ali-dir "$ali_dir" --lang "$BOOSTKIT_LANG"

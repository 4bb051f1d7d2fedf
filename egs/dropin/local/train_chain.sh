#!/usr/bin/env bash
# Trains one round of boosting as a chain model, with Kaldi's steps/nnet3/chain/train.py.
# `boostkit train-boost --learner-script` runs it in your recipe's directory, as
#   train_chain.sh [OPTIONS] ROUND WEIGHTS.scp OUT_DIR
# Options: --tree-dir DIR and --lat-dir DIR, as your recipe gives them to train.py (both needed);
# --like DIR, the model whose configs/network.xconfig and CMVN are used (default: --first-model);
# --train-opts '...' for train.py, and --egs-opts '...' for get_egs.sh.

frame_subsampling_factor=3 # boostkit reads this line, and gives the weights at this rate
like=${BOOSTKIT_FIRST_MODEL:-} tree_dir= lat_dir= train_opts= egs_opts=
. "$(dirname "$0")/nnet3_round.sh" || exit 1
[ -n "$tree_dir" ] && [ -n "$lat_dir" ] || die "give --tree-dir and --lat-dir, as for train.py."

# Most recipes turn --chain.apply-deriv-weights off, and the weights would then do nothing.
steps/nnet3/chain/train.py --stage -10 "${shared_opts[@]}" \
  --chain.frame-subsampling-factor "$frame_subsampling_factor" --chain.apply-deriv-weights true \
  --egs.opts "--frames-overlap-per-eg 0 $egs_opts --deriv-weights-scp $weights" \
  --tree-dir "$tree_dir" --lat-dir "$lat_dir"

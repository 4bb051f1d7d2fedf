"""Recurrent networks as acoustic models, alone and boosted. They need the ``nnet`` extra."""

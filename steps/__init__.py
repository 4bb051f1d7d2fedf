"""Step scripts, named as Kaldi's."""

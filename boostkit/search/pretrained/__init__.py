"""Greedy search with Hugging Face recognisers. `whisper` and `ctc` need PyTorch."""

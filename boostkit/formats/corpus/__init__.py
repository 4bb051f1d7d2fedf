"""Audio, manifests, data directories, lexicons and language models."""

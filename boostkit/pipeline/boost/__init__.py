"""Training an ensemble: the loop, its trainers, frame weights and presets."""

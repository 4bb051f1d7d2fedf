"""Training an ensemble, and decoding and transcribing with it."""

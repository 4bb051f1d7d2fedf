"""Using a finished ensemble: decoding, transcription, and updating its language."""

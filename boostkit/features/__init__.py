"""Features from audio, and the pipeline that turns them into a model's input."""

"""From facts about a corpus to a preset, and from that to the plan that an ensemble keeps."""

"""What recognisers write: transcripts, CTM files and n-best lists."""

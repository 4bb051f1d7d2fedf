"""Reports, suspect transcripts and plots."""

"""Timed annotations of recordings: those of ELAN, Praat and Audacity, and subtitles to write."""

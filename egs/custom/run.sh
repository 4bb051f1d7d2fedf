#!/usr/bin/env bash
# Trains a recogniser on your own recordings. Needs --corpus FOLDER_OR_MANIFEST.
# Its steps depend on the corpus, so they stand in Python, in boostkit/recipe/stages.py. A run
# writes them to commands.sh as a flat list of commands, which you can edit and run in its place.

options=("$@")
set --
. "$(dirname "$0")/../recipe.sh" || exit 1

boostkit run custom --workdir . ${options[@]+"${options[@]}"}

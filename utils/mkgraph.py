#!/usr/bin/env python3
"""Build a decoding graph from a lang directory and a model.

LANG needs G.fst, from format_lm. GRAPH gets HCLG.fst, words.txt and the phone tables. The part
that does not depend on the model is kept in LANG/tmp, if that can be written.

Example:
  utils/mkgraph.py data/lang_test exp/tri2b exp/tri2b/graph
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.pipeline.decode.graph import GraphOptions, make_graph

TASK = "Decode"
KALDI_ONLY = {"mono": "true", "quinphone": "true", "left_biphone": "true"}  # the tree says which


def main(lang: Path, model_dir: Path, graph: Path, *, options: GraphOptions) -> Path:
    make_graph(lang, model_dir, graph, options)
    return graph


if __name__ == "__main__":
    run(main)

"""Sizes past which a file is refused. Each is far above what real systems have."""

KEY_BYTES = 4096
LINE_BYTES = 64 << 20
OBJECT_BYTES = 4 << 30
"""One matrix, vector, lattice or block of a model. Decoding graphs have ``GRAPH_BYTES``."""
GRAPH_BYTES = 32 << 30
EMPTY_COLUMNS = 1 << 20
"""Columns of a matrix with no rows, which the size of the file does not bound."""
TEXT_STATES = 50_000_000
"""States of an FST or lattice in text form, where one short line can name any state."""
PHONES = 32_000
HMM_STATES = 100
TRANSITION_IDS = 50_000_000
PDFS = 10_000_000
CONTEXT_WIDTH = 11
TREE_DEPTH = 10_000

"""Options that Kaldi's recipes pass, and that need no action here."""

import dataclasses

from boostkit.options import Options, option


@dataclasses.dataclass(frozen=True)
class GraphReuse(Options):
    """Kaldi's way to save time on training graphs."""

    use_graphs: bool = option(
        False, "for Kaldi's recipes: the same graphs are built again, faster than they can be read"
    )


@dataclasses.dataclass(frozen=True)
class SharedConfig(Options):
    """Recipes give one ``decode.config`` to every decoding script."""

    first_beam: float | None = option(
        None, "for a config shared with decode_fmllr: there is no first pass here"
    )

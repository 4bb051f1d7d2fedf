"""The ``main`` of scripts that differ only in their help and their options.

Each family has a module, so that a command imports only what it needs.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

Main = Callable[..., Path]


def adopted(main: Main, script: dict[str, Any], **kinds: type) -> Main:
    """Make ``main`` that of the script with these globals, and give some parameters their types."""
    main.__annotations__ |= kinds
    vars(main)["script"] = script
    return main

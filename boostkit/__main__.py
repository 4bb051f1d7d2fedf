"""``python -m boostkit`` is the ``boostkit`` command."""

from boostkit.cli.dispatch import main

main()

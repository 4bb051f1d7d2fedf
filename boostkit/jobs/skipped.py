"""Utterances that a step leaves out: counted, listed, and limited to a share."""

import logging
from collections.abc import Mapping

from boostkit.errors import BoostkitError, some
from boostkit.formats.backups import discard
from boostkit.formats.text import write_keyed
from boostkit.jobs.stage import Stage

log = logging.getLogger(__name__)

MAX_SHARE = 0.2
"""A step that would skip more of its utterances than this fails."""


def _too_many(skipped: int, total: int) -> bool:
    return skipped > MAX_SHARE * total and (skipped > 1 or total == 1)


def limit_skipped(stage: Stage, reasons: Mapping[str, str], total: int) -> None:
    """Stop before the work if ``report_skipped`` would stop after it."""
    if _too_many(len(reasons), total):
        report_skipped(stage, reasons, total)


def report_skipped(stage: Stage, reasons: Mapping[str, str], total: int) -> None:
    """Warn about the utterances in ``reasons``, and list them beside the stage's log."""
    listing = stage.log_file.with_suffix(".skipped")
    if not reasons:
        discard(listing)
        return
    write_keyed(listing, reasons)
    examples = some([f"{key} ({reason})" for key, reason in reasons.items()], limit=3)
    message = "%d of %d utterances were skipped: %s. See %s."
    parts = len(reasons), total, examples, listing
    if _too_many(len(reasons), total):
        raise BoostkitError(f"{message % parts} That is over {MAX_SHARE:.0%}, so the step stops.")
    log.warning(message, *parts)

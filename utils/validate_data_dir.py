#!/usr/bin/env python3
"""Check a data directory, and report all that is wrong with it.

It checks the form of each file and that the files list the same utterances, speakers and
recordings. It opens no audio or features, and runs no command. What only Kaldi's scripts would
refuse, such as unsorted files or Windows line ends, is a warning unless --strict is given.

Example:
  utils/validate_data_dir.py --no-feats data/train
"""

import dataclasses
import logging
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.corpus import data_checks, data_files
from boostkit.options import Options, option

TASK = "Prepare"

log = logging.getLogger("boostkit.validate_data_dir")


@dataclasses.dataclass(frozen=True)
class ValidateOptions(Options):
    """What may be absent. A file that is present is always checked."""

    no_feats: bool = option(False, "do not require feats.scp")
    no_text: bool = option(False, "do not require text")
    no_wav: bool = option(False, "do not require wav.scp")
    no_spk_sort: bool = option(False, "let utterances sort in another order than their speakers")
    non_print: bool = option(False, "allow control characters and non-ASCII spaces in text")
    strict: bool = option(False, "also fail on what only Kaldi would refuse")


def main(data: Path, *, opts: ValidateOptions) -> Path:
    names = [name for name in data_files.keyed_files(data) if name in data_checks.CHECKED_FILES]
    names += ["spk2utt"] * (data / "spk2utt").exists()
    required = {
        "utt2spk": "It needs a line 'UTTERANCE SPEAKER' for each utterance.",
        "feats.scp": "" if opts.no_feats else "Run make_mfcc, or pass --no-feats.",
        "text": "" if opts.no_text else "Pass --no-text if there are no transcripts.",
        "wav.scp": "" if opts.no_wav else "Pass --no-wav if there is no audio.",
    }
    if "segments" in names:
        required["wav.scp"] = "segments needs it."
    faults = [
        f"{data / n}: no such file. {fix}" for n, fix in required.items() if fix and n not in names
    ]
    for_kaldi = [] if "spk2utt" in names else [f"{data / 'spk2utt'}: no such file."]

    files = {}
    for name in names:
        try:
            files[name] = data_checks.KeyedFile.read(data / name)
        except BoostkitError as error:
            faults.append(str(error))
    line_faults = [fault for file in files.values() for fault in file.faults()]
    for_kaldi += [fault for file in files.values() for fault in file.kaldi_faults()]
    utt2spk = files["utt2spk"].table if "utt2spk" in files else {}
    if utt2spk:
        line_faults += data_checks.mismatches(files)
    elif "utt2spk" in files:
        faults.append(f"{data / 'utt2spk'}: lists no utterances.")
    if not opts.no_spk_sort and (clash := data_checks.order_clash(data / "utt2spk", utt2spk)):
        faults.append(f"{clash} For use with boostkit alone, pass --no-spk-sort.")
    if "text" in files:
        faults += data_checks.transcript_faults(files["text"], printable=not opts.non_print)
    if "wav.scp" in files:
        faults += data_checks.audio_faults(files["wav.scp"])

    if for_kaldi and not opts.strict:
        for fault in for_kaldi:
            log.warning("%s", fault)
        log.warning("boostkit reads such files, but Kaldi does not. fix_data_dir mends them.")
    mendable = line_faults + for_kaldi * opts.strict
    if found := faults + mendable:
        advice = ["fix_data_dir sorts the files and drops faulty or incomplete utterances."]
        head = f"{data} has {len(found)} problem{'s' * (len(found) > 1)}:"
        raise BoostkitError("\n  ".join([head, *found, *advice * bool(mendable)]))
    speakers = len(set(utt2spk.values()))
    if speakers == 1 < len(utt2spk):
        log.warning("there is one speaker. If speakers are unknown, make each utterance its own.")
    log.info("%s is valid: %d utterances of %d speakers.", data, len(utt2spk), speakers)
    return data


if __name__ == "__main__":
    run(main)

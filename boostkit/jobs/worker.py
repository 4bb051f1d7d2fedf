"""What a launcher starts: ``python worker.py FOLDER_IN_HEX JOB``."""

import os
import sys


def main() -> None:
    """Do one job, logging to standard error."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Python puts this file's folder first, where its neighbours would hide other packages.
    here = os.path.dirname(os.path.realpath(__file__))
    sys.path[:] = [folder for folder in sys.path if os.path.realpath(folder) != here]
    import logging
    from pathlib import Path

    from boostkit.errors import BoostkitError
    from boostkit.formats import streams
    from boostkit.jobs.remote import run_job

    streams.pipes.own_groups = False
    logging.basicConfig(format="%(message)s")
    logging.getLogger("boostkit").setLevel(logging.DEBUG)
    try:
        folder = Path(os.fsdecode(bytes.fromhex(sys.argv[1])))
        logging.getLogger("boostkit").debug("# job %s of %s", sys.argv[2], folder)
        run_job(folder, int(sys.argv[2]))
    except (BoostkitError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()

"""Fuzz one family of parsers with atheris, which pytest does not need and does not run.

pip install atheris
python tests/fuzz/fuzz_parsers.py lattices /tmp/corpus -max_total_time=120
"""

import os
import sys
from pathlib import Path

FAMILIES = {
    "matrices": ("matrix", "vector"),
    "integers": ("int-vector", "posterior", "number", "words"),
    "lattices": ("lattice",),
    "fsts": ("fst",),
    "models": ("model", "transition-model", "topology"),
    "trees": ("tree",),
}


def main():
    import atheris

    # Kernels run as Python: atheris then sees their branches, and numpy checks their indices.
    os.environ["NUMBA_DISABLE_JIT"] = "1"
    sys.path.insert(0, str(Path(__file__).parents[1]))
    with atheris.instrument_imports(include=["boostkit"]):
        import format_samples

    kinds, corpus = FAMILIES[sys.argv[1]], Path(sys.argv[2])
    corpus.mkdir(parents=True, exist_ok=True)
    for choice, kind in enumerate(kinds):
        for number, data in enumerate(format_samples.stored_forms(kind, range(4))):
            (corpus / f"{kind}.{number}").write_bytes(bytes([choice]) + data)
            format_samples.check_any_bytes(data, kind)  # imports must not count as a hang

    def run_one(data):
        if data:
            format_samples.check_any_bytes(data[1:], kinds[data[0] % len(kinds)])

    limits = ["-timeout=20", "-rss_limit_mb=1024", f"-artifact_prefix={corpus}-"]
    atheris.Setup([sys.argv[0], *limits, *sys.argv[2:]], run_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()

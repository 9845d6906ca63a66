"""Run the benchmarks named, or all: python -m benchmarks [--against COMMIT] [NAME...]."""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="time this commit too, in turns")
    parser.add_argument("names", nargs="*")
    given = parser.parse_args()
    names = given.names

    import numba
    import numpy

    from benchmarks import commands, kernels, pipeline
    from benchmarks.trees import Tree

    benchmarks = {
        "viterbi": kernels.viterbi,
        "gls": kernels.gls,
        "process": pipeline.process,
        "waveforms": pipeline.waveforms,
        "simulate": pipeline.simulation,
        "growth": pipeline.growth,
        "start-up": commands.start_up,
        "cores": commands.cores,
        "checksum": commands.checksum,
        "memory": commands.memory,
    }
    if unknown := set(names) - set(benchmarks):
        sys.exit(f"There is no benchmark {unknown.pop()}. Choose from {', '.join(benchmarks)}.")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"numpy {numpy.__version__}, numba {numba.__version__}"
    )
    earlier = Tree.of_commit(given.against) if given.against else None
    for name in names or benchmarks:
        print(f"\n{name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            for line in benchmarks[name](Path(folder), earlier):
                print(f"  {line}", flush=True)


if __name__ == "__main__":
    main()

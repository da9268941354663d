"""Seconds from the start of a process to its first frame, once kernels and bytecode are cached.

python bench/first_frame.py [--runs 5]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SCRIPT = """
import sys, duolux, numpy
display = duolux.load_display(sys.argv[1])
duolux.Splitter(display).split(numpy.ones(display.light_shape, "f4"))
print("split", flush=True)
"""


def cases(folder: Path) -> dict[str, tuple[list[str], str]]:
    """Python's arguments, and the words that it prints once the first frame is out."""
    still, duolux = folder / "light.npy", ["-m", "duolux"]
    ramp = np.geomspace(0.01, 3000, 1920, dtype=np.float32)
    np.save(still, np.broadcast_to(ramp[:, None], (1080, 1920, 3)))
    run = [*duolux, "run", "demo", "--frames", "1", "--output", "headless"]
    split = [*duolux, "split", str(still), "--out", str(folder)]
    return {
        "import numpy, numba": (["-c", "import numpy, numba; print('done')"], "done"),
        "a script, hdr47": (["-c", SCRIPT, "hdr47"], "split"),
        "a script, fimi": (["-c", SCRIPT, "fimi"], "split"),
        "duolux run demo": (run, "1 frames"),
        "duolux split --no-png": ([*split, "--no-png"], "Split 1"),
        "duolux split": (split, "Split 1"),
    }


def seconds_until(arguments: list[str], words: str) -> float:
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONUNBUFFERED": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    began_s = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], env=environment, **pipes) as process:
        lines = {line: time.perf_counter() - began_s for line in process.stdout}
    if process.returncode:
        sys.exit("".join(lines))
    return next(at_s for line, at_s in lines.items() if words in line)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=5, help="after one that fills the caches")
    runs = parser.parse_args().runs
    with tempfile.TemporaryDirectory() as folder:
        for name, case in cases(Path(folder)).items():
            _, *times_s = (seconds_until(*case) for _ in range(runs + 1))
            print(f"{name}: median {statistics.median(times_s):.2f} s, least {min(times_s):.2f}")


if __name__ == "__main__":
    main()

"""Removes each guard in turn, in a copy of the project, and checks that a test then fails.

python tests/mutants.py [parts of guards' names]
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue

ROOT = Path(__file__).resolve().parents[1]

# A line with a path alone names the file. Then each guard takes three lines: its name and the
# words that select its test, the text to replace, and what replaces it.
TABLE = Path(__file__).with_suffix(".txt").read_text()


def mutants():
    lines = iter(TABLE.strip().splitlines())
    for line in lines:
        if "|" not in line:
            path = line
            continue
        name, test = line.split(" | ")
        yield name, path, next(lines).strip(), next(lines).strip(), *test.split()


def caught(copy, path, old, new, test_file, words):
    file = copy / path
    source, stat = file.read_text(), file.stat()
    file.write_text(source.replace(old, new, 1))
    try:
        command = [sys.executable, "-B", "-m", "pytest", "-xq", f"tests/{test_file}", "-k", words]
        command += ["--basetemp", f"{copy}-tests"]
        environment = os.environ | {"PYTHONPATH": str(copy), "OPENBLAS_NUM_THREADS": "1"}
        environment["KEEP_CALIBRATIONS"] = str(copy.parent)
        run = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    finally:
        file.write_text(source)
        os.utime(file, ns=(stat.st_atime_ns, stat.st_mtime_ns))  # keeps its compiled kernels
    return run.returncode == 1 and "FAILED" in run.stdout


def main():
    words, copies = sys.argv[1:] or [""], SimpleQueue()
    chosen = [each for each in mutants() if any(word in each[0] for word in words)]

    def survives(mutant):
        died = caught(copy := copies.get(), *mutant[1:])
        copies.put(copy)
        print(f"{'caught  ' if died else 'SURVIVED'}  {mutant[0]}", flush=True)
        return not died

    cores = len(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(cores) as pool:
        ignore = shutil.ignore_patterns(".*", "__pycache__", "sessions", "build")
        for core in range(cores):
            copies.put(shutil.copytree(ROOT, Path(scratch, f"copy{core}"), True, ignore))
        survivors = sum(pool.map(survives, chosen))
    print(f"{len(chosen) - survivors} of {len(chosen)} removed guards were caught")
    return int(survivors > 0)


if __name__ == "__main__":
    sys.exit(main())

"""What the benchmarks share."""

import subprocess
import time
from pathlib import Path


def peak_megabytes(command: list[str], output: str = "/dev/null") -> float:
    """Read from /proc, because a child's `ru_maxrss` starts at this process's size."""
    peak = 0.0
    with (
        open(output, "w") as out,
        subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL) as process,
    ):
        while process.poll() is None:
            for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
                if line.startswith("VmHWM"):
                    peak = int(line.split()[1]) / 1024
            time.sleep(0.002)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return peak


def table(*rows: str) -> None:
    """Prints rows whose cells are parted by `|`, the first as the heading."""
    rule = "|".join(["---"] * (rows[0].count("|") + 1))
    for row in (rows[0], rule, *rows[1:]):
        print(f"| {' | '.join(cell.strip() for cell in row.split('|'))} |")

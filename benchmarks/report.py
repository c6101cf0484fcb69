"""Print results as Markdown tables that also read well in a terminal."""

import math
import platform
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from solvers.native.toolchain.compiler import find_compiler

CPUINFO = Path("/proc/cpuinfo")


def print_environment() -> None:
    packages = ", ".join(f"{name} {version(name)}" for name in ("ocpkit", "casadi", "numpy"))
    print(f"{packages}, Python {platform.python_version()}, {platform.platform()}, {find_compiler().command[0]}")
    print(f"Processor: {_processor()}")


def _processor() -> str:
    """With its family and model numbers where Linux gives them, since a virtual machine's name says little."""
    if not CPUINFO.exists():
        return platform.processor() or platform.machine()
    fields = dict(re.findall(r"^(.+?)\s*: (.*)$", CPUINFO.read_text(errors="replace"), re.MULTILINE))
    details = [f"{name} {fields[name]}" for name in ("cpu family", "model") if name in fields]
    details += [flag for flag in ("avx2", "avx512f") if flag in fields.get("flags", "").split()]
    return ", ".join([fields.get("model name", platform.machine()), *details])


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    print(f"\n{title}\n")
    for first, *rest in (header, rule, *rows):
        cells = [first.ljust(widths[0]), *(cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))]
        print(f"| {' | '.join(cells)} |")


def figure(value: float) -> str:
    """Three significant digits, and never an exponent."""
    decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:.{decimals}f}"

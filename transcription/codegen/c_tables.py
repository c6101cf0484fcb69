"""Constants and tables for the generated headers."""

from collections.abc import Iterable

import casadi as ca

from transcription.codegen.c_operations import c_number


def c_defines(**values: int) -> list[str]:
    return [f"#define {name} {int(value)}" for name, value in values.items()]


def c_table(kind: str, name: str, values: Iterable[float], linkage: str = "static") -> str:
    entries = [c_number(value) if kind == "double" else str(value) for value in values]
    return f"{linkage} const {kind} {name}[] = {{{', '.join(entries) or '0'}}};"  # C has no empty arrays


def shared_table(kind: str, name: str, values: Iterable[float]) -> str:
    """One that the engine's shape.c hands to the code that is compiled for any model."""
    return c_table(kind, name, values, "SHARED_TABLE")


def c_pattern(name: str, matrix: ca.SX) -> list[str]:
    rows, columns = matrix.sparsity().get_triplet()
    tables = [c_table("int", f"{name}_ROW", rows), c_table("int", f"{name}_COLUMN", columns)]
    return [*c_defines(**{f"{name}_COUNT": len(rows)}), *tables]

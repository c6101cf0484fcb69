"""pandas objects, read by their labels where those are the problem's names and by position where they are not."""

import sys
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

from ocp.arrays import as_filled, as_matrices
from solvers.types import Array
from transcription.model import Variable

Component: TypeAlias = str | frozenset[str]
"""An entry of a vector: its name or, if it is an expression, the names that it mentions."""

_LISTED_NAMES = 12  # of those expected; more would bury the message


def is_labelled(value: object) -> bool:
    """Whether it is a Series or a DataFrame."""
    pandas = sys.modules.get("pandas")  # slow to import, and whoever has one of its objects has done so
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))


def components_of(variables: Sequence[Variable]) -> list[str]:
    return [label for variable in variables for label in variable.labels]


def as_dict(value: Any, variables: Sequence[Variable], what: str, others: Collection[str] = ()) -> Any:
    """The dict that a Series or DataFrame with names of the variables stands for. Anything else stays as it is.

    A DataFrame of several rows gives a DataFrame for each variable, so that an index of times is kept. `others`
    are names of the problem that would be a mistake here.
    """
    if not is_labelled(value):
        return value
    components = components_of(variables)
    table = names_last(value, components)
    if (places := _places(table.axes[-1], components, what, others)) is None:
        return value
    named, start, cells = {}, 0, None
    if table.ndim == 1 or len(table) == 1:
        cells = (table if table.ndim == 1 else table.iloc[0]).tolist()
    for variable in variables:
        own, start = places[start : start + variable.size], start + variable.size
        if all(place is None for place in own):
            continue
        found = _complete(own, variable.labels, what)
        if cells is None:
            named[variable.name] = table.iloc[:, found].set_axis(variable.labels, axis=1)
        else:
            named[variable.name] = cells[found[0]] if len(set(found)) == 1 else [cells[place] for place in found]
    return named


def in_order(
    value: Any, components: Sequence[Component], what: str, *, square: bool = False, others: Collection[str] = ()
) -> Any:
    """A Series, or the columns of a DataFrame, in the order of the components. Anything else stays as it is.

    With `square`, a square DataFrame is a symmetric matrix, whose rows are ordered too. `others` is as in `as_dict`.
    """
    if not is_labelled(value):
        return value
    table = names_last(value, components)
    if (places := _places(table.axes[-1], components, what, others)) is None:
        return value
    columns = _complete(places, components, what)
    if table.ndim == 1:
        return table.iloc[columns]
    if not square or len(table) == 1 or table.shape[0] != table.shape[1]:
        return table.iloc[:, columns]
    if len(table) != len(components):
        raise ValueError(f"{what} is a matrix, so it needs a label for each component: {_listed(components)}.")
    rows = _places(table.index, components, what, others)
    return table.iloc[columns if rows is None else _complete(rows, components, what), columns]


def value_of(variable: Variable, value: object, what: str) -> Array:
    """(size,) and finite, from one number for all, one for each component, or their labels."""
    if variable.shape is not None:
        value = as_matrices(value, variable.shape, what)
    return as_filled(in_order(value, variable.labels, what) if is_labelled(value) else value, variable.size, what)


def names_last(value: Any, components: Sequence[Component]) -> Any:
    """Transposes a DataFrame that has the names in its index alone."""
    if not is_labelled(value) or value.ndim == 1:
        return value
    names = _names(components)
    in_index, in_columns = (axis.dtype.kind == "O" and any(_stem(x) in names for x in axis) for axis in value.axes)
    return value.T if in_index and not in_columns else value


def _places(
    axis: Any, components: Sequence[Component], what: str, others: Collection[str] = ()
) -> list[int | None] | None:
    """For each component the place of its label, if it has one. None if the labels leave it to the positions."""
    if axis.dtype.kind != "O":  # numbers or times
        return None
    labels, names = axis.tolist(), _names([*components, *others])
    if not any(_stem(label) in names for label in labels):
        _check_spelling(labels, components, what)
        return None
    pairs = zip(labels, components, strict=False)
    if len(labels) == len(components) and all(_may_stand_for(*pair, names) for pair in pairs):
        return list(range(len(labels)))

    # A name goes to the entry that is that symbol, or else to the one expression that mentions it.
    exact: dict[Any, list[int]] = {}
    mentioned: dict[Any, list[int]] = {}
    for i, component in enumerate(components):
        for name in _names([component]):
            (exact if isinstance(component, str) else mentioned).setdefault(name, []).append(i)
    places: list[int | None] = [None] * len(components)
    for place, label in enumerate(labels):
        owners = exact.get(label) or mentioned.get(label, [])
        if not owners:
            raise ValueError(
                f"The labels of {what} match only in part: {label!r} is none of {_listed(components)}. Select the "
                "right ones, or pass .to_numpy() to go by position."
            )
        for i in owners:
            if (earlier := places[i]) is not None:
                raise ValueError(
                    f"The labels {labels[earlier]!r} and {label!r} of {what} both stand for "
                    f"{_listed(components[i : i + 1])}. Pass .to_numpy() to go by position."
                )
            places[i] = place
    return places


def _may_stand_for(label: Any, component: Component, names: set[str]) -> bool:
    """An expression has no name of its own, so any label suits it but the name of something else."""
    if isinstance(component, str):
        return isinstance(label, str) and label == component
    return label in component or _stem(label) not in names


def _check_spelling(labels: list[Any], components: Sequence[Component], what: str) -> None:
    """Labels that are our names but for case or spaces must not contradict the positions."""
    folded = [component.casefold() if isinstance(component, str) else None for component in components]
    for i, label in enumerate(labels):
        if isinstance(label, str) and (name := label.strip().casefold()) in folded and folded[i : i + 1] != [name]:
            raise ValueError(
                f"The label {label!r} of {what} is out of place. Did you mean {components[folded.index(name)]!r}?"
            )


def _complete(places: Sequence[int | None], components: Sequence[Component], what: str) -> list[int]:
    if missing := [component for component, place in zip(components, places, strict=True) if place is None]:
        raise ValueError(f"The labels of {what} match only in part: there is none for {_listed(missing)}.")
    return [place for place in places if place is not None]


def _names(components: Sequence[Component]) -> set[str]:
    """With those of the vectors that they are part of."""
    names = {name for component in components for name in ([component] if isinstance(component, str) else component)}
    return names | {_stem(name) for name in names}


def _stem(label: object) -> str:
    """x for x[1]. Empty, which no name is, for a label that is not text."""
    if not isinstance(label, str):
        return ""
    return label.rpartition("[")[0] or label if label.endswith("]") else label


def _listed(components: Sequence[Component]) -> str:
    shown = [
        repr(c) if isinstance(c, str) else f"the expression in {', '.join(sorted(c)) or 'no symbol'}"
        for c in components[:_LISTED_NAMES]
    ]
    return ", ".join(shown) + ", ..." * (len(components) > _LISTED_NAMES)

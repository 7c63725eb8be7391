"""Checks the arguments of a public function against its annotations, before the function starts."""

import inspect
import numbers
import os
import reprlib
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, wraps
from types import NoneType, UnionType
from typing import Annotated, Any, ParamSpec, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, GetPydanticSchema, TypeAdapter

from fahad_hil.errors import InputError

#: For an array that may be complex. A plain `ArrayLike` must be real.
ComplexLike: TypeAlias = Annotated[ArrayLike, complex]

_Parameters = ParamSpec("_Parameters")
_Returned = TypeVar("_Returned")

_LONGEST_SHOWN = 60  # characters of a refused value


def checked(function: Callable[_Parameters, _Returned]) -> Callable[_Parameters, _Returned]:
    """Raise `InputError` for an argument of the wrong type. NumPy's scalars are passed on as Python's own."""
    signature = inspect.signature(function)
    hints = cache(lambda: get_type_hints(function, include_extras=True))

    @wraps(function)
    def with_checks(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Returned:
        try:
            call = signature.bind(*args, **kwargs)
        except TypeError:
            return function(*args, **kwargs)  # Python's own message names the function
        for name, value in call.arguments.items():
            if signature.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL:
                call.arguments[name] = tuple(checked_argument(name, each, hints()[name]) for each in value)
            else:
                call.arguments[name] = checked_argument(name, value, hints()[name])
        return function(*call.args, **call.kwargs)

    return with_checks


def checked_argument(name: str, value: object, hint: Any) -> Any:
    try:
        return _adapter(hint).validate_python(value)
    except (TypeError, ValueError, OverflowError):
        short = textwrap.shorten(reprlib.repr(value), _LONGEST_SHOWN, placeholder=" ...")
        given = "None" if value is None else f"the {type(value).__name__} {short}"
        raise InputError(f"{name} must be {_rule(hint)[1]}, not {given}.") from None


@cache
def _adapter(hint: Any) -> TypeAdapter[Any]:
    return TypeAdapter(_rule(hint)[0])


def _rule(hint: Any) -> tuple[Any, str]:
    """The type that pydantic checks for this annotation, and the words for it."""
    kind, inner = get_origin(hint) or hint, get_args(hint)
    if rule := _RULES.get(hint) or _RULES.get(kind):
        return rule
    if kind is Callable:
        takes_them = AfterValidator(lambda function: _taking(function, inner[0]))
        return Annotated[Callable, takes_them], f"a function of {len(inner[0])} arguments"
    if kind in (Union, UnionType):
        if (of_arrays := get_args(ArrayLike)) and {*of_arrays} <= {*inner}:  # a union itself, in most NumPys
            inner = (ArrayLike, *(member for member in inner if member not in of_arrays))
        types, words = zip(*map(_rule, inner), strict=True)
        return Union[types], ", or ".join(words).replace("a path, or text", "a path")  # noqa: UP007
    if kind in (Sequence, list, tuple):
        types, words = zip(*((..., "...") if item is ... else _rule(item) for item in inner), strict=True)
        form = "({})" if kind is tuple else "[{}, ...]"
        return Annotated[kind[types], BeforeValidator(_listed)], form.format(", ".join(words))
    return _instance_of(kind), f"of type {kind.__name__}"


def _instance_of(kind: type) -> Any:
    """Unlike pydantic's `InstanceOf`, it builds no schema for the fields, which takes long."""
    return Annotated[Any, GetPydanticSchema(lambda *_: {"type": "is-instance", "cls": kind})]


def _kept(value: Any, is_right: bool) -> Any:
    if not is_right:
        raise ValueError
    return value


def _listed(value: Any) -> Any:
    """pydantic would take a set for a pair, in any order."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return list(_kept(value, isinstance(value, Sequence) and not isinstance(value, str | bytes)))


def _flag(value: Any) -> Any:
    """pydantic would read text as a flag or a number. .npz and .mat files hold one number as an array."""
    value = value.item() if isinstance(value, np.ndarray | np.generic) else value
    return _kept(value, isinstance(value, numbers.Real))


def _number(value: Any) -> Any:
    value = _flag(value)
    return _kept(value, not isinstance(value, bool))


def _complex_array(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind == "O":
        value = array = np.array(array.tolist())
    return _kept(value, array.dtype.kind in "biufc" and not isinstance(value, bool))


def _real_array(value: Any) -> Any:
    value = _complex_array(value)
    return _kept(np.real(value), not np.any(np.imag(value))) if np.iscomplexobj(value) else value


def _path(value: Any) -> Any:
    return _kept(value, isinstance(os.fspath(value), str))


def _taking(function: Any, parameters: list[Any]) -> Any:
    with suppress(ValueError):  # a built-in function, such as print, may have no signature
        inspect.signature(function).bind(*parameters)
    return function


_RULES: dict[Any, tuple[Any, str]] = {
    Any: (Any, "anything"),
    NoneType: (None, "None"),
    bool: (Annotated[bool, BeforeValidator(_flag)], "True or False"),
    int: (Annotated[int, BeforeValidator(_number)], "a whole number"),
    float: (Annotated[float, BeforeValidator(_number)], "a number"),
    str: (_instance_of(str), "text"),
    os.PathLike: (Annotated[_instance_of(os.PathLike), AfterValidator(_path)], "a path"),
    Mapping: (_instance_of(Mapping), "a dict"),
    Iterable: (_instance_of(Iterable), "a list"),
    ArrayLike: (Annotated[Any, AfterValidator(_real_array)], "a real number or a rectangular array of them"),
    ComplexLike: (Annotated[Any, AfterValidator(_complex_array)], "a number or a rectangular array of them"),
}

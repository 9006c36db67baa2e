"""Calling the C++ kernels, by the declarations that `kernel.hpp` describes."""

import ctypes
import re
from collections.abc import Callable, Iterator, Sequence
from ctypes import POINTER, c_char_p, c_double, c_int, c_void_p
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

_library = ctypes.CDLL(str(Path(__file__).with_name("libkernels.so")))
# By the letters that the C++ ABI gives them: the type in ctypes, and that of a result.
_NUMBERS: dict[str, tuple[Any, type]] = {
    "b": (ctypes.c_bool, bool),
    "i": (c_int, int),
    "l": (ctypes.c_int64, int),
    "m": (ctypes.c_uint64, int),
    "d": (c_double, float),
}
_ARRAYS = {"[i": np.int32, "[d": np.float64, "[[i": np.int32}
_Destructor = ctypes.CFUNCTYPE(None, c_void_p)


class Limit(ctypes.Structure):
    """A kernel returns early once the flag is set or the seconds have passed."""

    _fields_ = (("stop", POINTER(c_int)), ("seconds", c_double))


class _Declaration(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("parameters", "parameter_types", "result_types")),
        ("call", c_void_p),
    )


class _Value(ctypes.Structure):
    _fields_ = (("data", c_void_p), ("number", c_double))


class _Reply(ctypes.Structure):
    _fields_ = (("error_type", c_char_p), ("error", c_char_p), ("values", POINTER(_Value)))


class Handle:
    """Owns a C++ object, and keeps alive the objects and limits that it was made from."""

    def __init__(self, kind: str, destructor: int, address: int, sources: Sequence[Any]) -> None:
        self.kind, self.address, self._destroy = kind, address, _Destructor(destructor)
        self._sources = [source for source in sources if isinstance(source, Handle | Limit)]

    def __del__(self) -> None:
        self._destroy(self.address)


class _Kernel:
    def __init__(self, name: str) -> None:
        declare = ctypes.CFUNCTYPE(POINTER(_Declaration))((f"cvsap_{name}", _library))
        declared = declare().contents
        self._name = name
        self._parameters = re.findall(r"(\w+)\s*[,)]", declared.parameters.decode())
        self._results = declared.result_types.decode().split()
        raw, self._converters = zip(
            *map(_parameter, declared.parameter_types.decode().split()), strict=True
        )
        self._call = ctypes.CFUNCTYPE(POINTER(_Reply), *raw)(declared.call)

    def __call__(self, *values: Any, **named: Any) -> Any:
        rest = self._parameters[len(values) :]
        if len(values) + len(named) != len(self._parameters) or named.keys() - rest:
            raise TypeError(f"the kernel {self._name} takes {', '.join(self._parameters)}")
        values += tuple(named[name] for name in rest)
        pairs = zip(self._converters, values, strict=True)
        reply = self._call(*[convert(v) if convert else v for convert, v in pairs]).contents
        if reply.error is not None:
            kind = reply.error_type.decode()
            failure = MemoryError if kind == "bad_alloc" else RuntimeError
            raise failure(f"the kernel {self._name} failed: {reply.error.decode()} ({kind})")
        cells = iter(reply.values)
        results = [_result(kind, cells, values) for kind in self._results]
        return results[0] if len(results) == 1 else results


kernel: Callable[[str], Callable[..., Any]] = cache(_Kernel)
"""The kernel of this name. A call releases the interpreter lock."""


def _parameter(kind: str) -> tuple[Any, Callable[[Any], Any] | None]:
    if kind in _NUMBERS:
        return _NUMBERS[kind][0], bool if kind == "b" else None
    if kind == "limit":
        return POINTER(Limit), None
    if kind in _ARRAYS:
        return POINTER(_Value), partial(_array, kind)
    return c_void_p, partial(_address, kind)


def _array(kind: str, items: Any) -> _Value:
    if kind == "[[i":
        lists, items = items, []
        for each in lists:
            items += [len(each), *(each.tolist() if isinstance(each, np.ndarray) else each)]
    elif isinstance(items, np.ndarray) and items.dtype.kind == "f" and kind == "[i":
        raise TypeError("a kernel needs whole numbers here")
    array = np.ascontiguousarray(items, _ARRAYS[kind])
    value = _Value(array.ctypes.data, array.size)
    value.array = array  # It must outlast the call.
    return value


def _address(kind: str, handle: Handle | None) -> int | None:
    if handle is None and kind.startswith("?"):
        return None
    if not isinstance(handle, Handle) or handle.kind != kind.lstrip("?"):
        raise TypeError(f"a kernel needs a handle to a {kind} here")
    return handle.address


def _result(kind: str, cells: Iterator[_Value], arguments: Sequence[Any]) -> Any:
    cell = next(cells)
    if kind in _NUMBERS:
        return _NUMBERS[kind][1](cell.number)
    if kind not in _ARRAYS:
        return Handle(kind, cell.data, next(cells).data, arguments)
    array = np.empty(int(cell.number), _ARRAYS[kind])
    ctypes.memmove(array.ctypes.data, cell.data, array.nbytes)
    if kind != "[[i":
        return array
    flat, lists, at = array.tolist(), [], 0
    while at < len(flat):
        lists.append(flat[at + 1 : (at := at + 1 + flat[at])])
    return lists

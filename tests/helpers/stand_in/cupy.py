"""A stand-in for CuPy, with which the path of the GPU runs anywhere.

Its arrays wrap those of numpy. It fails wherever CuPy would: where a host array meets one of its own, and where numpy
has a function or an argument that CuPy lacks. It is stricter in serving one thread alone. It counts its memory too.
STAND_IN_CARDS and STAND_IN_BYTES say how many cards it has, and how large they are.
"""

import os
import sys
import threading
import weakref
from types import SimpleNamespace

import numpy as np

# What has been seen to work as numpy's function does, on a real GPU.
_FUNCTIONS = {
    *("asarray", "ascontiguousarray", "zeros", "empty", "eye", "zeros_like", "empty_like", "diag", "tril", "triu"),
    *("concatenate", "stack", "hstack", "vstack", "split", "moveaxis", "pad", "kron", "outer", "tensordot"),
    *("cumsum", "flip", "clip", "iscomplexobj", "norm", "solve", "inv", "eigh", "cholesky", "fftn", "ifftn", "irfftn"),
}
_METHODS = {
    *("astype", "conj", "copy", "reshape", "ravel", "swapaxes", "transpose", "view", "repeat", "diagonal", "take"),
    *("sum", "max", "any"),
}
_LACKING = {"mode", "initial", "where", "device"}  # arguments


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class Card:
    """What the tests can read."""

    current = 0
    held = 0  # bytes
    most = 0
    size = property(lambda _: float(os.environ.get("STAND_IN_BYTES", 8e9)))
    _counted = set()

    def count(self, array):
        while isinstance(array.base, np.ndarray):
            array = array.base
        if id(array) not in self._counted:
            if self.held + array.nbytes > self.size:
                raise OutOfMemoryError(f"Out of memory allocating {array.nbytes:,} bytes")
            self._counted.add(id(array))
            self.held += array.nbytes
            self.most = max(self.most, self.held)
            weakref.finalize(array, self._forget, id(array), array.nbytes)

    def _forget(self, name, size):
        self._counted.discard(name)
        self.held -= size


card = Card()


def _wrapped(value):
    if isinstance(value, tuple | list):
        return (list if isinstance(value, list) else tuple)(map(_wrapped, value))
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def _bare(value, may_be_on_host=False):
    if isinstance(value, ndarray):
        return value._array
    if isinstance(value, tuple | list):
        return type(value)(_bare(item, may_be_on_host) for item in value)
    if isinstance(value, np.ndarray) and not may_be_on_host:
        raise TypeError("A host array has met one on the GPU")
    return value


def _called(function, args, kwargs):
    if threading.current_thread() is not threading.main_thread():
        raise RuntimeError("Only the main thread has chosen its GPU")
    if lacking := _LACKING & set(kwargs):
        raise TypeError(f"CuPy lacks the argument {lacking}")
    return _wrapped(function(*_bare(args), **{name: _bare(value) for name, value in kwargs.items()}))


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    __cuda_array_interface__ = None

    def __init__(self, array):
        card.count(array)
        self._array = array

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __reduce__(self):
        raise TypeError("An array on the GPU is on its way to another rank")

    def get(self):
        return self._array.copy()

    def __array_ufunc__(self, ufunc, method, *args, **kwargs):
        if method != "__call__" or (ufunc.signature and ufunc is not np.matmul):
            raise TypeError(f"CuPy lacks {ufunc.__name__}.{method}")
        return _called(ufunc, args, kwargs)

    def __array_function__(self, function, types, args, kwargs):
        return __getattr__(function.__name__, function)(*args, **kwargs)

    def __getattr__(self, name):
        if name in ("shape", "dtype", "ndim", "size", "nbytes", "itemsize"):
            return getattr(self._array, name)
        if name in ("T", "real", "imag"):
            return ndarray(getattr(self._array, name))
        if name not in _METHODS:
            raise AttributeError(name)
        if name == "take":  # whose indices may be on the host
            return lambda places, *args, **kwargs: _called(
                lambda *rest, **named: self._array.take(_bare(places, True), *rest, **named), args, kwargs
            )
        return lambda *args, **kwargs: _called(getattr(self._array, name), args, kwargs)

    def __getitem__(self, index):
        return _wrapped(self._array[_bare(index, may_be_on_host=True)])

    def __setitem__(self, index, value):
        self._array[_bare(index, may_be_on_host=True)] = _bare(value)

    def __len__(self):
        return len(self._array)

    def __iter__(self):
        return (self[number] for number in range(len(self)))

    def __bool__(self):
        return bool(self._array)


def asarray(array):
    return array if isinstance(array, ndarray) else _called(lambda: np.array(array), (), {})


def __getattr__(name, function=None):
    if name not in _FUNCTIONS:
        raise AttributeError(f"{name} has not been tried on a real GPU")
    return lambda *args, **kwargs: _called(function or getattr(np, name), args, kwargs)


add = SimpleNamespace(at=lambda *args: _called(np.add.at, args, {}))


def get_default_memory_pool():
    return SimpleNamespace(free_all_blocks=lambda: None)


def _card_count():
    if not (count := int(os.environ.get("STAND_IN_CARDS", 1))):
        raise CUDARuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient for CUDA runtime")
    return count


def _device(number):
    def use():
        card.current = number

    return SimpleNamespace(id=number, use=use, pci_bus_id=f"0000:{number}", mem_info=(card.size - card.held, card.size))


cuda = SimpleNamespace(
    Device=_device,
    memory=sys.modules[__name__],
    runtime=SimpleNamespace(getDeviceCount=_card_count, getDeviceProperties=lambda _: {"name": b"stand-in"}),
)

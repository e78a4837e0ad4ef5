"""Loops on single-precision vectors, compiled for this processor as a job runs.

A kernel is written once as ordinary Python. Running that Python does no arithmetic, but records it: a plain `for` is
unrolled, and `Program.loop` becomes a loop of the machine. Every size is then a constant, and LLVM takes a few
hundredths of a second. It comes with the llvmlite wheel, and is loaded only when a kernel is asked for.
"""

import ctypes
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np

from simple.arrays import Array

T = TypeVar("T")
_FLAGS = ("contract", "nsz")  # fuse multiplications with additions, and drop additions of zero
_CACHE_LINE = 64


@cache
def _llvm() -> Any:
    """Return the LLVM binding, or None where there is no wheel or the system forbids making code."""
    try:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
    except Exception:  # a broken wheel may raise anything, and numpy can do the work
        return None
    return binding


def can_compile() -> bool:
    return _llvm() is not None


def attempt(compile_kernel: Callable[[], T]) -> T | None:
    """Return a compiled kernel, or None if LLVM is missing or fails. The caller then leaves the work to numpy."""
    try:
        return compile_kernel() if can_compile() else None
    except Exception:  # llvmlite has no error of its own, and its interface changes between releases
        return None


def _features() -> Any:
    try:
        return _llvm().get_host_cpu_features()
    except RuntimeError:  # some systems do not tell
        return _llvm().FeatureMap()


@cache
def native_lanes() -> int:
    """Return how many numbers a register holds."""
    features = _features()
    return 16 if features.get("avx512f") else 8 if features.get("avx") else 4


def aligned_zeros(*shape: int) -> Array:
    """Return zeros in single precision that start on a cache line.

    A vector that straddles two lines takes twice as long to load.
    """
    size = 4 * math.prod(shape)
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(np.float32).reshape(shape)


@dataclass(frozen=True)
class Index:
    """An integer that is known only as the kernel runs."""

    program: "Program"
    value: Any

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self.program, self.program.builder.add(self.value, self.program.integer(other)))

    def __sub__(self, other: "Index | int") -> "Index":
        return Index(self.program, self.program.builder.sub(self.value, self.program.integer(other)))

    def __mul__(self, factor: "Index | int") -> "Index":
        return Index(self.program, self.program.builder.mul(self.value, self.program.integer(factor)))


@dataclass(frozen=True)
class Vector:
    program: "Program"
    value: Any

    @property
    def lanes(self) -> int:
        return int(self.value.type.count)

    def _combined(self, operation: Callable[..., Any], other: "Vector | float") -> "Vector":
        right = other if isinstance(other, Vector) else self.program.constant([other] * self.lanes)
        return Vector(self.program, operation(self.value, right.value, flags=_FLAGS))

    def __add__(self, other: "Vector | float") -> "Vector":
        return self._combined(self.program.builder.fadd, other)

    def __sub__(self, other: "Vector") -> "Vector":
        return self._combined(self.program.builder.fsub, other)

    def __mul__(self, other: "Vector | float") -> "Vector":
        return self._combined(self.program.builder.fmul, other)

    def __neg__(self) -> "Vector":
        return self * -1.0

    def __truediv__(self, other: "Vector") -> "Vector":
        return self._combined(self.program.builder.fdiv, other)

    def _function(self, name: str) -> "Vector":
        builder = self.program.builder
        kind = self.value.type
        signature = self.program.ir.FunctionType(kind, [kind])
        function = builder.module.declare_intrinsic(f"llvm.{name}.v{self.lanes}f32", fnty=signature)
        return Vector(self.program, builder.call(function, [self.value]))

    def __abs__(self) -> "Vector":
        return self._function("fabs")

    def sqrt(self) -> "Vector":
        return self._function("sqrt")

    def __lt__(self, other: "Vector") -> Callable[["Vector", "Vector"], "Vector"]:
        """Return a function that takes each lane from its first vector where this holds, and else from its second."""
        builder = self.program.builder
        holds = builder.fcmp_ordered("<", self.value, other.value)
        return lambda first, second: Vector(self.program, builder.select(holds, first.value, second.value))

    def pick(self, lanes: Sequence[int]) -> "Vector":
        """Return the vector of these lanes."""
        ir = self.program.ir
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
        return Vector(self.program, self.program.builder.shuffle_vector(self.value, self.value, mask))


@dataclass(frozen=True)
class Pointer:
    """A pointer into an array of single-precision reals. Its offsets count in those."""

    program: "Program"
    value: Any

    def __add__(self, offset: Index | int) -> "Pointer":
        program = self.program
        return Pointer(program, program.builder.gep(self.value, [program.integer(offset)], source_etype=program.real))

    def load(self, lanes: int) -> Vector:
        program = self.program
        return Vector(
            program, program.builder.load(self.value, align=4, typ=program.ir.VectorType(program.real, lanes))
        )

    def spread(self, lanes: int) -> Vector:
        """Load one number into every lane of a vector."""
        return self.load(1).pick([0] * lanes)

    def store(self, vector: Vector) -> None:
        self.program.builder.store(vector.value, self.value, align=4)

    def prefetch(self) -> None:
        """Ask for a cache line ahead of its use. It may lie beyond the array."""
        ir = self.program.ir
        builder = self.program.builder
        word = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [self.value.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature)
        builder.call(function, [self.value, word(0), word(2), word(1)])  # to read, into the second level, data


class Program:
    """A function of some arrays, which it gets as `pointers`, and of the `length` of the first one's first axis.

    It may take more `sizes`, so that one piece of code serves arrays of many shapes.
    """

    def __init__(self, arrays: int, sizes: int = 0) -> None:
        from llvmlite import ir

        self.ir = ir
        self.real = ir.FloatType()
        signature = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * (1 + sizes) + [ir.PointerType()] * arrays)
        function = ir.Function(ir.Module(), signature, "kernel")
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.length, *self.sizes = (Index(self, argument) for argument in function.args[: 1 + sizes])
        self.pointers = [Pointer(self, argument) for argument in function.args[1 + sizes :]]

    def integer(self, number: Index | int) -> Any:
        return number.value if isinstance(number, Index) else self.ir.IntType(64)(int(number))

    def constant(self, numbers: Sequence[float]) -> Vector:
        kind = self.ir.VectorType(self.real, len(numbers))
        return Vector(self, self.ir.Constant(kind, [float(np.float32(number)) for number in numbers]))

    @contextmanager
    def loop(self, count: Index | int, sums: list[Vector] | None = None) -> Iterator[Index]:
        """Run the block for each index below `count`. It may replace the members of `sums`."""
        builder = self.builder
        sums = [] if sums is None else sums
        before = builder.block
        body = builder.append_basic_block()
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", self.integer(0), self.integer(count)), body, after)
        builder.position_at_end(body)
        firsts = [self.integer(0), *(vector.value for vector in sums)]
        counter, *carried = joins = [builder.phi(first.type) for first in firsts]
        sums[:] = [Vector(self, value) for value in carried]
        yield Index(self, counter)
        following = builder.add(counter, self.integer(1))
        end = builder.block
        lasts = [following, *(vector.value for vector in sums)]
        builder.cbranch(builder.icmp_signed("<", following, self.integer(count)), body, after)
        builder.position_at_end(after)
        results = [builder.phi(first.type) for first in firsts]
        for join, first, last in zip(joins + results, 2 * firsts, 2 * lasts, strict=True):
            join.add_incoming(first, before)
            join.add_incoming(last, end)
        sums[:] = [Vector(self, value) for value in results[1:]]

    def compiled(self, extents: Callable[..., Sequence[int]]) -> Callable[..., None]:
        """Return the machine code as a function of the arrays, which releases the interpreter lock.

        The code itself checks no bounds. So `extents` gives, for a `length` and the sizes, how many reals it touches in
        each array. Any array that is not contiguous, in single precision and of just that size is refused.
        """
        llvm = _llvm()
        self.builder.ret_void()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(llvm.get_host_cpu_name(), _features().flatten(), opt=2, jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(self.builder.module)), machine)
        engine.finalize_object()
        integers = [ctypes.c_int64] * (1 + len(self.sizes))
        signature = ctypes.CFUNCTYPE(None, *integers, *[ctypes.c_void_p] * len(self.pointers))
        function = signature(engine.get_function_address("kernel"))

        def kernel(*arrays: Array, sizes: Sequence[int] = (), _owner_of_the_code: Any = engine) -> None:
            for array, reals in zip(arrays, extents(len(arrays[0]), *sizes), strict=True):
                if not (array.flags.c_contiguous and array.dtype.char in "fF" and array.nbytes == 4 * reals > 0):
                    raise ValueError(f"a compiled loop over {reals} reals got {array.dtype} of shape {array.shape}")
            function(len(arrays[0]), *sizes, *(array.ctypes.data for array in arrays))

        return kernel

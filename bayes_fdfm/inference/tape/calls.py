"""Calling any kernel from the tape's loop, without Python and without compiling either again.

Each kernel gets a few machine instructions with one signature for all. They read a layout: each
argument's offset and shape, then each result's offset.
"""

from functools import cache
from itertools import count
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_ENTRY = types.int64(types.CPointer(types.float64), types.CPointer(types.int64), types.int64)


@intrinsic
def call(_: Any, address: Any, cells: Any, integers: Any, layout: Any) -> Any:
    """Call an `entry` by its address. The result is zero if the kernel raised an error."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        held = zip((cells, integers), values[1:3], strict=True)
        data = [context.make_array(kind)(context, builder, x).data for kind, x in held]
        kind = ir.FunctionType(values[0].type, [x.type for x in (*data, values[3])])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [*data, values[3]])

    return types.int64(types.int64, cells, integers, types.int64), generate


@cache
def entry(kernel: Any, kinds: tuple[Any, ...]) -> Any:
    """A C function that runs a kernel, already compiled for these types, on a tape's buffers."""
    compiled = kernel.overloads[kinds]
    returned = compiled.signature.return_type
    address = compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)
    if any(getattr(kind, "layout", "C") != "C" for kind in returned):
        raise TypeError(f"the kernel {kernel.__name__} must return contiguous arrays")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        cells, integers, layout = values
        offsets = (builder.add(layout, layout.type(i)) for i in count())
        fields = (builder.load(builder.gep(integers, [offset])) for offset in offsets)
        arguments = []
        for kind in kinds:
            is_float = getattr(kind, "dtype", kind) == types.float64
            data = builder.gep(cells if is_float else integers, [next(fields)])
            shape = [next(fields) for _ in range(getattr(kind, "ndim", 0))]
            arguments.append(
                _array(context, builder, kind, data, shape) if shape else builder.load(data)
            )
        convention = context.call_conv
        pointer = convention.get_function_type(returned, kinds).as_pointer()
        function = builder.inttoptr(layout.type(address), pointer)
        status, results = convention.call_function(builder, function, returned, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        for kind, result in zip(returned, cgutils.unpack_tuple(builder, results), strict=True):
            target = builder.gep(cells, [next(fields)])
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, result)
                cgutils.raw_memcpy(builder, target, array.data, array.nitems, array.itemsize)
            else:
                builder.store(result, target)
        return results  # for Numba to free

    body = intrinsic(lambda _, cells, integers, layout: (returned(*_ENTRY.args), generate))

    def run_kernel(cells: Any, integers: Any, layout: int) -> int:
        body(cells, integers, layout)
        return 1

    return numba.cfunc(_ENTRY)(run_kernel)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A contiguous array that borrows its data."""
    strides = [size := shape[0].type(8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()  # noqa: SLF001 (how Numba's own guide reads a struct)

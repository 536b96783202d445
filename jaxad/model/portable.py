"""A `jax.export` file that both older and newer releases of JAX read.

`Exported.serialize` takes no target, and its files reach about a month back and six months on. Two
things limit that: the version of StableHLO, which JAX lets us choose, and the FlatBuffers table
around it. The table's schema (JAX's `serialization.fbs`) only ever gains fields, so we write one
that has what each reader looks for.
"""

import re
from collections.abc import Sequence

import flatbuffers
import jax.export
import numpy as np
from jax.extend import mlir

OLDEST_JAX = "0.7.2"
# What that release writes itself, and so what the runtimes of its accelerators read.
_STABLEHLO = "1.12.1"
_FILE_VERSION = 3
_CALLING_CONVENTION = 10
# The schema's numbers for kinds of pytree node, and for types.
_LEAF = 0
_TUPLE = 2
_DICT = 4
_DTYPES = {"int32": 3, "float32": 10}
_COMPOSITE = re.compile(
    r'stablehlo\.composite "(?P<name>[^"]+)" (?P<operands>%[^{]*) '
    r"\{(?P<attributes>.*)decomposition = (?P<function>@[\w.]+)[^}]*\}"
)


def serialize(scorer: jax.export.Exported) -> bytearray:
    """The file of a function from positional arrays to one array, on one device.

    Raises:
        ValueError: it needs something that `OLDEST_JAX` lacks, or this JAX would not read the file.
    """
    effects = (*scorer.ordered_effects, *scorer.unordered_effects)
    dtypes = {aval.dtype.name for aval in (*scorer.in_avals, *scorer.out_avals)}
    if scorer.nr_devices != 1 or effects or not dtypes <= set(_DTYPES):
        raise ValueError("it has several devices, side effects, or scores that are not float32")
    if scorer.calling_convention_version > _CALLING_CONVENTION:
        raise ValueError(f"it has calling convention {scorer.calling_convention_version}")
    module = _COMPOSITE.sub(_as_a_call, scorer.mlir_module())
    try:
        file = _file_of(scorer, mlir.serialize_portable_artifact(module, _STABLEHLO))
        jax.export.deserialize(file)
    except Exception as error:  # the type differs between releases
        raise ValueError(str(error).split("\n")[0][:160]) from error
    return file


def _as_a_call(composite: re.Match[str]) -> str:
    """jax 0.7 cannot give a composite operation its batch size, so its definition is called.

    That of top-k is a whole sort, so it takes the form that jax 0.7 writes.
    """
    count = re.search(r"\bk = \d+ : i64", composite["attributes"])
    if composite["name"] == "chlo.top_k" and count:
        attributes = f"mhlo.attributes = {{{count[0]}}}, mhlo.version = 1 : i64"
        return f"stablehlo.custom_call @mhlo.topk({composite['operands']}) {{{attributes}}}"
    return f"func.call {composite['function']}({composite['operands']})"


def _file_of(scorer: jax.export.Exported, module: bytes) -> bytearray:
    builder = flatbuffers.Builder(len(module) + 2**12)

    def vector(offsets: Sequence[int]) -> int:
        builder.StartVector(4, len(offsets), 4)
        for offset in reversed(offsets):
            builder.PrependUOffsetTRelative(offset)
        return builder.EndVector()

    def strings(values: Sequence[object]) -> int:
        return vector([builder.CreateString(str(value)) for value in values])

    def node(kind: int, children: Sequence[int] = ()) -> int:
        below = vector(children)
        builder.StartObject(2)
        builder.PrependInt8Slot(0, kind, 0)
        builder.PrependUOffsetTRelativeSlot(1, below, 0)
        return builder.EndObject()

    def array(aval: jax.core.ShapedArray) -> int:
        shape = strings(aval.shape)
        builder.StartObject(3)
        builder.PrependUOffsetTRelativeSlot(1, shape, 0)
        builder.PrependInt8Slot(2, _DTYPES[aval.dtype.name], 0)
        return builder.EndObject()

    def no_sharding() -> int:
        builder.StartObject(0)
        return builder.EndObject()

    parts = {  # by their fields' numbers
        1: builder.CreateString(scorer.fun_name),
        2: node(_TUPLE, [node(_TUPLE, [node(_LEAF) for _ in scorer.in_avals]), node(_DICT)]),
        3: vector([array(aval) for aval in scorer.in_avals]),
        4: node(_LEAF),
        5: vector([array(aval) for aval in scorer.out_avals]),
        7: vector([no_sharding() for _ in scorer.in_avals]),
        8: vector([no_sharding() for _ in scorer.out_avals]),
        9: strings(scorer.platforms),
        13: builder.CreateByteVector(module),
        15: builder.CreateNumpyVector(np.array(scorer.module_kept_var_idx, np.uint16)),
    }
    builder.StartObject(19)
    for field, offset in parts.items():
        builder.PrependUOffsetTRelativeSlot(field, offset, 0)
    builder.PrependUint16Slot(0, _FILE_VERSION, 0)
    builder.PrependUint16Slot(14, scorer.calling_convention_version, 0)
    builder.PrependBoolSlot(16, scorer.uses_global_constants, False)
    builder.PrependInt16Slot(6, 1, 0)  # the number of devices, where jax 0.7 looks for it
    builder.PrependUint32Slot(18, 1, 0)  # and where later releases do
    builder.Finish(builder.EndObject())
    return builder.Output()

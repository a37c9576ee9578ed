"""Pass a named tuple between a kernel's steps by reference.

Numba passes a tuple field by field, and an array as seven fields. For a tuple of a dozen arrays
that makes each call slow, and compiling them many times slower. A kernel calls `by_reference`
once; the result has the tuple's fields, by name only, and is valid until that kernel returns.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model


class _ReferenceType(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Reference", (self.target,)


@register_model(_ReferenceType)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _ReferenceType) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _ReferenceType

    def generic_resolve(self, kind: _ReferenceType, name: str) -> Any:
        return kind.target[kind.target.fields.index(name)]


@lower_getattr_generic(_ReferenceType)
def _read_field(_: Any, builder: Any, kind: _ReferenceType, pointer: Any, name: str) -> Any:
    field = builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name)))
    # A tuple never changes. Saying so lets the compiler take this load out of loops.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


def _typed_reference(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        pointer = cgutils.alloca_once_value(builder, values[0])
        # An empty barrier, so that no invariant load moves ahead of the store that it reads.
        barrier = ir.FunctionType(pointer.type, [pointer.type])
        return builder.asm(barrier, "", "=r,0,~{memory}", [pointer], side_effect=True)

    return _ReferenceType(value)(value), generate


by_reference: Any = intrinsic(_typed_reference)

"""Telling LLVM what kind of loops the kernels have.

Most run a dozen times, once for each lead. Left to itself LLVM prepares for thousands: it checks at run time
whether the arrays overlap, and then picks among several unrolled copies, which costs more than the work. So
a kernel's loop over `range` stays as it is written, and one over `lanes` goes four steps at a time.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba.core import analysis, compiler_machinery, ir_utils, lowering, typed_passes
from numba.core import ir as numba_ir
from numba.extending import register_jitable

from streamfc._compiled.checks import CHECKED

WIDTH = 4


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def lanes(count: int) -> Iterable[int]:
    """Like `range`, where no step uses what an earlier one wrote, in memory or in a variable."""
    return range(count)


class _Distinct(ir.MDValue):  # type: ignore[misc]
    """Metadata that equals no other, which llvmlite has no class for."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, module: Any) -> None:
        super().__init__(module, [], str(len(module.metadata)))

    def descr(self, text: list[str]) -> None:
        text.append("distinct ")
        super().descr(text)


class _Lower(lowering.Lower):  # type: ignore[misc]
    def lower_function_body(self) -> Any:
        self._made: dict[Any, list[Any]] = {}  # LLVM's blocks for each of numba's
        tail = super().lower_function_body()
        for loop in analysis.compute_cfg_from_blocks(self.blocks).loops().values():
            self._describe(loop)
        return tail

    def lower_block(self, block: Any) -> None:
        first, count = self.builder.basic_block, len(self.function.blocks)
        super().lower_block(block)
        self._made[first] = [first, *self.function.blocks[count:]]

    def _describe(self, loop: Any) -> None:
        module, header = self.module, self.blkmap[loop.header]
        body = [i for k in loop.body for block in self._made[self.blkmap[k]] for i in block.instructions]
        is_wide = self._is_over_lanes(self.blocks[loop.header]) and not CHECKED  # A check may leave the loop.
        hints: list[list[Any]] = [
            ["llvm.loop.vectorize.width", ir.IntType(32)(WIDTH if is_wide else 1)],
            ["llvm.loop.interleave.count", ir.IntType(32)(1)],
            ["llvm.loop.unroll.runtime.disable"],
        ]
        if is_wide:
            hints.append(["llvm.loop.parallel_accesses", group := _Distinct(module)])
            for instruction in body:
                if isinstance(instruction, ir.LoadInstr | ir.StoreInstr | ir.CallInstr):
                    instruction.set_metadata("llvm.access.group", group)
        own = _Distinct(module)
        own.operands = (own, *map(module.add_metadata, hints))
        for instruction in body:
            if isinstance(instruction, ir.Terminator) and any(x is header for x in instruction.operands):
                instruction.set_metadata("llvm.loop", own)

    def _is_over_lanes(self, header: Any) -> bool:
        """Follow the loop's iterator back to the function that was called for it."""
        found = next(header.find_exprs("iternext"), None)
        for kind, source in (("iternext", "value"), ("getiter", "value"), ("call", "func")):
            if not isinstance(found, numba_ir.Expr) or found.op != kind:
                return False
            found = ir_utils.guard(ir_utils.get_definition, self.func_ir, getattr(found, source))
        return isinstance(found, numba_ir.Global) and found.value is lanes


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "streamfc_lowering", _Lower


def with_short_loops(pipeline: Any) -> Any:
    pipeline.passes = [
        (_Lowering if step is typed_passes.NativeLowering else step, purpose)
        for step, purpose in pipeline.passes
    ]
    return pipeline

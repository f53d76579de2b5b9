"""The kernels as an object file for any processor, with nothing left in it of Numba or Python."""

from functools import cache

import llvmlite.binding as llvm
import numba

from fwsim.errors import InputError
from fwsim.interop.fmu.entries import MEMORY, advance, start


@cache
def _llvm_code() -> dict[str, tuple[str, str]]:
    """For each name that the C code calls: Numba's name for that function, and the module that holds it."""
    if numba.config.DISABLE_JIT or numba.config.OPT == 0:
        raise InputError("an FMU needs optimised machine code; unset NUMBA_DISABLE_JIT and NUMBA_OPT")
    memory = numba.from_dtype(MEMORY)
    entries = {
        "fwsim_start": numba.cfunc(numba.void(memory), error_model="numpy")(start),
        "fwsim_advance": numba.cfunc(numba.void(memory, numba.float64), error_model="numpy")(advance),
    }
    return {name: (entry.native_name, entry.inspect_llvm()) for name, entry in entries.items()}


def _alone(name: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    """A module for `machine` that offers only the function `name`, so that what it never calls can go."""
    numbas_name, code = _llvm_code()[name]
    module = llvm.parse_assembly(code)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == numbas_name:
            symbol.name, symbol.visibility = name, "hidden"
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    return module


@cache
def object_file(triple: str) -> bytes:
    """For the plainest processor of the LLVM target `triple`."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(triple).create_target_machine(reloc="pic", codemodel="default")
    module, *others = (_alone(name, machine) for name in _llvm_code())
    for other in others:
        module.link_in(other)
    # This also proves that no kernel raises, and so removes the wrappers' calls into Python.
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(module, builder)
    module.verify()
    return bytes(machine.emit_object(module))

"""The variables, written out for the importer as modelDescription.xml and for the C code as a header."""

import math
import uuid
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import fwsim
from fwsim.interop.fmu.entries import MEMORY, fixed_memory, place_of
from fwsim.interop.fmu.variables import VARIABLES, Range, Variable
from fwsim.model.curve_points import Points
from fwsim.model.spec import CURVE_OF

_ABOUT = "A flywheel energy store, solved exactly for any step. Positive power is drawn from the grid."

_KILOWATT = {"kg": "1", "m": "2", "s": "-3", "factor": "1000"}
_IN_SI = {
    "1": {},
    "s": {"s": "1"},
    "kW": _KILOWATT,
    "kvar": _KILOWATT,
    "kVA": _KILOWATT,
    "kWh": {"kg": "1", "m": "2", "s": "-2", "factor": "3600000"},
    "rpm": {"rad": "1", "s": "-1", "factor": repr(math.tau / 60)},
}
_ABILITIES = {
    2: ("canGetAndSetFMUstate", "canSerializeFMUstate", "canNotUseMemoryManagementFunctions"),
    3: ("canGetAndSetFMUState", "canSerializeFMUState"),
}


class Model(NamedTuple):
    """One FMU: its name, its version of the standard, the start values and the curves."""

    identifier: str
    fmi: int
    starts: dict[str, float]
    curves: dict[str, Points]

    @property
    def variables(self) -> list[Variable]:
        """A parameter whose place a curve has taken cannot be changed, since that would do nothing."""

        def fitted(variable: Variable) -> Variable:
            if (curve := CURVE_OF.get(variable.name)) not in self.curves:
                return variable
            start, why = self.starts[variable.name], f"this FMU was built with its {curve}"
            return variable._replace(
                description=f"Not used: {why}", allowed=Range(start, start, f"left alone, as {why}")
            )

        return [*map(fitted, VARIABLES)]

    @property
    def token(self) -> str:
        """Ties a description, a library and a saved state together. Equal FMUs have equal tokens."""
        content = repr((fwsim.__version__, MEMORY.descr, self.fmi, self.starts, self.curves))
        return f"{{{uuid.uuid5(uuid.NAMESPACE_OID, content)}}}"


def model_description(model: Model) -> bytes:
    root = Element(
        "fmiModelDescription",
        {"guid" if model.fmi == 2 else "instantiationToken": model.token},
        fmiVersion=f"{model.fmi}.0",
        modelName=model.identifier,
        description=_ABOUT,
        generationTool=f"fwsim {fwsim.__version__}",
    )
    abilities = dict.fromkeys(("canHandleVariableCommunicationStepSize", *_ABILITIES[model.fmi]), "true")
    SubElement(root, "CoSimulation", abilities, modelIdentifier=model.identifier)
    units = SubElement(root, "UnitDefinitions")
    for name, in_si in _IN_SI.items():
        SubElement(SubElement(units, "Unit", name=name), "BaseUnit", in_si)
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    SubElement(root, "DefaultExperiment", startTime="0", stopTime="3600", stepSize="1")
    SubElement(root, "ModelVariables").extend(_variable(model, k, v) for k, v in enumerate(model.variables))
    root.append(_structure(model.fmi))
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True))


def _variable(model: Model, reference: int, variable: Variable) -> Element:
    general = {
        "name": variable.name,
        "valueReference": str(reference),
        "description": variable.description,
        "causality": variable.causality,
        "variability": "fixed" if variable.causality == "parameter" else "continuous",
    }
    numeric = {"unit": variable.unit}
    if variable.name in model.starts:
        numeric["start"] = repr(model.starts[variable.name]).replace("inf", "INF")
    # The standard has no open bound, so "above 0" is declared as 0 and checked by the library.
    if variable.allowed.low >= 0:
        numeric["min"] = "0"
    if variable.allowed.high == 1:
        numeric["max"] = "1"
    if model.fmi == 3:
        return Element("Float64", general | numeric)
    element = Element("ScalarVariable", general)
    SubElement(element, "Real", numeric)
    return element


def _structure(fmi: int) -> Element:
    """No output depends on an input of the same instant, so a loop through the FMU is never algebraic."""
    first = 1 if fmi == 2 else 0  # FMI 2 counts variables from 1, and FMI 3 gives value references.
    outputs = [str(k) for k, v in enumerate(VARIABLES, first) if v.causality == "output"]
    parameters = " ".join(str(k) for k, v in enumerate(VARIABLES, first) if v.causality == "parameter")
    structure = Element("ModelStructure")
    for kind, dependencies in (("Output", ""), ("InitialUnknown", parameters)):
        group = SubElement(structure, f"{kind}s") if fmi == 2 else structure
        tag, key = ("Unknown", "index") if fmi == 2 else (kind, "valueReference")
        for output in outputs:
            SubElement(group, tag, {key: output}, dependencies=dependencies)
    return structure


def model_header(model: Model) -> str:
    """model.h, whose types are those of instance.h."""
    lines = [f'#define TOKEN "{model.token}"', f"#define MEMORY_SIZE {MEMORY.itemsize // 8}"]
    lines += [f"#define AT_{variable.name.upper()} {place_of(variable)}" for variable in VARIABLES]
    lines.append("static const Variable VARIABLES[] = {")
    for variable in model.variables:
        name, (low, high, words) = variable.name, variable.allowed
        numbers = ", ".join(_in_c(number) for number in (model.starts.get(name, 0.0), low, high))
        lines.append(
            f'    {{"{name}", {variable.causality.upper()}, AT_{name.upper()}, {numbers}, "{words}"}},'
        )
    fixed = "".join(f"[{place}] = {_in_c(number)}, " for place, number in fixed_memory(model.curves).items())
    return "\n".join([*lines, "};", f"static const double FIXED[MEMORY_SIZE] = {{{fixed or 0}}};", ""])


def _in_c(number: float) -> str:
    return "INFINITY" if number == math.inf else float(number).hex()

"""Every element and attribute of SBML Levels 2 and 3, of `comp`, and of their MathML, that we know.

What is not listed here is refused. What is listed is translated, or refused by name further on, unless it is
among those marked as having no mathematics.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Kind:
    attributes: str = ""
    children: str = ""
    """Each at most once, unless the element is a list."""
    defaults: dict[str, str] = field(default_factory=dict)
    """Attributes that Level 3 requires, with the values that Level 2 gives to them."""
    without_mathematics: str = ""
    """Attributes and children that are passed over."""


ANYWHERE = Kind("id metaid", "annotation", without_mathematics="name sboTerm notes")
IN_ANY_COMP_ELEMENT = Kind("comp:id", without_mathematics="comp:name")
REPLACEMENTS = ("comp:listOfReplacedElements", "comp:replacedBy")

_FORMULA = Kind(children="math")
_RULE = Kind("variable", "math")
_MODEL = Kind(
    "name substanceUnits timeUnits volumeUnits areaUnits lengthUnits extentUnits conversionFactor",
    "listOfFunctionDefinitions listOfUnitDefinitions listOfCompartments listOfSpecies listOfParameters "
    "listOfInitialAssignments listOfRules listOfConstraints listOfReactions listOfEvents "
    "comp:listOfSubmodels comp:listOfPorts",
    without_mathematics="listOfCompartmentTypes listOfSpeciesTypes",
)
_REFERENCE = "comp:portRef comp:idRef comp:unitRef comp:metaIdRef"

LEVEL_3 = {
    "sbml": Kind("level version", "model comp:listOfModelDefinitions comp:listOfExternalModelDefinitions"),
    "model": _MODEL,
    "listOfFunctionDefinitions": Kind(children="functionDefinition"),
    "functionDefinition": _FORMULA,
    "listOfUnitDefinitions": Kind(children="unitDefinition"),
    "unitDefinition": Kind(children="listOfUnits"),
    "listOfUnits": Kind(children="unit"),
    "unit": Kind("kind", defaults={"exponent": "1", "scale": "0", "multiplier": "1"}, without_mathematics="offset"),
    "listOfCompartments": Kind(children="compartment"),
    "compartment": Kind(
        "spatialDimensions size units", defaults={"constant": "true"}, without_mathematics="outside compartmentType"
    ),
    "listOfSpecies": Kind(children="species"),
    "species": Kind(
        "sboTerm compartment initialAmount initialConcentration substanceUnits conversionFactor",
        defaults={"hasOnlySubstanceUnits": "false", "boundaryCondition": "false", "constant": "false"},
        without_mathematics="charge speciesType",
    ),
    "listOfParameters": Kind(children="parameter"),
    "parameter": Kind("value units", defaults={"constant": "true"}),
    "listOfInitialAssignments": Kind(children="initialAssignment"),
    "initialAssignment": Kind("symbol", "math"),
    "listOfRules": Kind(children="assignmentRule rateRule algebraicRule"),
    "assignmentRule": _RULE,
    "rateRule": _RULE,
    "algebraicRule": _FORMULA,
    "listOfConstraints": Kind(children="constraint"),
    "constraint": Kind(without_mathematics="math message"),
    "listOfReactions": Kind(children="reaction"),
    "reaction": Kind(
        "fast compartment",
        "listOfReactants listOfProducts listOfModifiers kineticLaw",
        defaults={"reversible": "true"},
    ),
    "listOfReactants": Kind(children="speciesReference"),
    "listOfProducts": Kind(children="speciesReference"),
    "speciesReference": Kind("species stoichiometry", defaults={"constant": "true"}),
    "listOfModifiers": Kind(children="modifierSpeciesReference"),
    "modifierSpeciesReference": Kind("species"),
    "kineticLaw": Kind(children="math listOfLocalParameters"),
    "listOfLocalParameters": Kind(children="localParameter"),
    "localParameter": Kind("value units", without_mathematics="constant"),
    "listOfEvents": Kind(children="event"),
    "event": Kind(
        children="trigger priority delay listOfEventAssignments", defaults={"useValuesFromTriggerTime": "true"}
    ),
    "trigger": Kind(children="math", defaults={"initialValue": "true", "persistent": "true"}),
    "priority": _FORMULA,
    "delay": _FORMULA,
    "listOfEventAssignments": Kind(children="eventAssignment"),
    "eventAssignment": _RULE,
    "comp:listOfModelDefinitions": Kind(children="comp:modelDefinition"),
    "comp:modelDefinition": _MODEL,
    "comp:listOfExternalModelDefinitions": Kind(children="comp:externalModelDefinition"),
    "comp:externalModelDefinition": Kind("comp:source comp:modelRef", without_mathematics="comp:md5"),
    "comp:listOfSubmodels": Kind(children="comp:submodel"),
    "comp:submodel": Kind(
        "comp:modelRef comp:timeConversionFactor comp:extentConversionFactor", "comp:listOfDeletions"
    ),
    "comp:listOfDeletions": Kind(children="comp:deletion"),
    "comp:deletion": Kind(_REFERENCE, "comp:sBaseRef"),
    "comp:listOfPorts": Kind(children="comp:port"),
    "comp:port": Kind(_REFERENCE, "comp:sBaseRef"),
    "comp:listOfReplacedElements": Kind(children="comp:replacedElement"),
    "comp:replacedElement": Kind(f"{_REFERENCE} comp:submodelRef comp:deletion comp:conversionFactor", "comp:sBaseRef"),
    "comp:replacedBy": Kind(f"{_REFERENCE} comp:submodelRef", "comp:sBaseRef"),
    "comp:sBaseRef": Kind(_REFERENCE, "comp:sBaseRef"),
}

LEVEL_2 = LEVEL_3 | {
    "sbml": Kind("level version", "model"),
    "model": Kind("name", _MODEL.children, without_mathematics=_MODEL.without_mathematics),
    "species": Kind(
        "sboTerm compartment initialAmount initialConcentration substanceUnits spatialSizeUnits "
        "hasOnlySubstanceUnits boundaryCondition constant",
        without_mathematics="charge speciesType",
    ),
    "speciesReference": Kind("species stoichiometry", "stoichiometryMath", without_mathematics="constant"),
    "stoichiometryMath": _FORMULA,
    "kineticLaw": Kind("timeUnits substanceUnits", "math listOfParameters"),
    "event": Kind("timeUnits useValuesFromTriggerTime", "trigger delay listOfEventAssignments"),
    "trigger": _FORMULA,
}

PACKAGES_FOR_DISPLAY = ("layout", "render", "groups", "req", "l3v2extendedmath")
PACKAGES_THAT_CHANGE_THE_MATHEMATICS = ("arrays", "distrib", "dyn", "multi", "qual", "spatial")
"""Any other package may be passed over if the file says that it is not required."""

MATHML_ATTRIBUTES = ("type", "definitionURL", "encoding")
MATHML_ATTRIBUTES_WITHOUT_MATHEMATICS = ("id", "class", "style", "units", "xref")
MATHML_ELEMENTS = (
    "math apply cn ci csymbol sep lambda bvar piecewise piece otherwise degree logbase semantics "
    "true false notanumber pi infinity exponentiale eq neq gt lt geq leq and or xor not implies "
    "plus minus times divide power root abs exp ln log floor ceiling factorial quotient rem max min "
    "sin cos tan sec csc cot sinh cosh tanh sech csch coth arcsin arccos arctan arcsec arccsc arccot "
    "arcsinh arccosh arctanh arcsech arccsch arccoth"
)

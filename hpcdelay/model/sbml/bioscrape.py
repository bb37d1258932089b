"""bioscrape's annotations. They alone hold a reaction's delay and its delayed products."""

import math
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcdelay.common.errors import InputError
from hpcdelay.model.expression import Expression, Number, call, evaluate, names
from hpcdelay.model.parser import parse_expression
from hpcdelay.model.sbml.findings import UnsupportedError
from hpcdelay.model.sbml.functions import ONE, times


def wrote(model: Any) -> bool:
    tags = ("PropensityType", "DelayType")
    annotated = any(_fields(reaction, tag) for reaction in model.getListOfReactions() for tag in tags)
    return annotated or model.getId().startswith("bioscrape_generated_model")


def _fields(element: Any, tag: str) -> dict[str, str]:
    found = re.search(rf"<{tag}\b[^>]*>(.*?)</{tag}>", element.getAnnotationString(), re.DOTALL)
    return dict(re.findall(r"(\w+)=(\S*)", found[1])) if found else {}


def _argument(fields: dict[str, str], key: str, meaning: Callable[[str], Expression]) -> Expression:
    if not fields.get(key):
        raise InputError(f"a bioscrape annotation lacks {key!r}")
    value = parse_expression(fields[key])
    return value if isinstance(value, Number) else meaning(fields[key])


def delayed_change(reaction: Any) -> Counter[str]:
    """The change made when the delay ends."""
    fields = _fields(reaction, "DelayType")
    change = Counter(filter(None, fields.get("products", "").split(",")))
    change.subtract(filter(None, fields.get("reactants", "").split(",")))
    return change


def delay_of(reaction: Any, meaning: Callable[[str], Expression]) -> dict[str, Any] | None:
    """As in a model file."""
    if not (fields := _fields(reaction, "DelayType")):
        return None
    match fields.get("type", "").lower():
        case "none":
            return {"distribution": "fixed", "mean": Number(0.0)}
        case "fixed":
            return {"distribution": "fixed", "mean": _argument(fields, "delay", meaning)}
        case "gaussian":
            mean, sd = (_argument(fields, key, meaning) for key in ("mean", "std"))
            return {"distribution": "truncated_normal", "mean": mean, "sd": sd}
        case "gamma":
            shape, scale = (_argument(fields, key, meaning) for key in ("k", "theta"))
            return {"distribution": "gamma", "mean": times(shape, scale), "sd": times(call("sqrt", shape), scale)}
    raise UnsupportedError(f"the bioscrape delay type {fields.get('type')!r}")


def _annotated_rate(reaction: Any, meaning: Callable[[str], Expression]) -> Expression | None:
    fields = _fields(reaction, "PropensityType")
    if fields.get("type") == "massaction":
        reactants = Counter[str]()
        for reference in reaction.getListOfReactants():
            reactants[reference.getSpecies()] += int(np.nan_to_num(reference.getStoichiometry(), nan=1))
        ways = [call("-", meaning(name), Number(i)) for name, count in reactants.items() for i in range(min(count, 9))]
        return times(_argument(fields, "k", meaning), *ways)
    if "hill" not in fields.get("type", ""):
        return None
    k, half, power, species = (_argument(fields, key, meaning) for key in ("k", "K", "n", "s1"))
    ratio = call("^", call("/", species, half), power)
    factor = _argument(fields, "d", meaning) if "d" in fields else ONE
    return call("/", times(k, factor, ratio if "positive" in fields["type"] else ONE), call("+", ONE, ratio))


def law_differs(reaction: Any, law: Expression, meaning: Callable[[str], Expression]) -> bool:
    """It exports k A^2 where it simulates k A (A - 1); and some versions export a wrong Hill function."""
    if not (meant := _annotated_rate(reaction, meaning)):
        return False
    values = {name: 1.5 + i / 7 for i, name in enumerate(sorted(names(law) | names(meant)))}
    return not math.isclose(evaluate(law, values), evaluate(meant, values))


def is_only_at_start(rule: Any) -> bool:
    frequency = _fields(rule, "BioscrapeRule").get("rule_frequency", "repeated")
    if frequency not in ("repeated", "repeat", "start"):
        raise UnsupportedError(f"a bioscrape rule with the frequency {frequency!r}")
    return frequency == "start"

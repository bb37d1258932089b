"""The progress coordinate of splitting: a formula that grows from L to H."""

from collections import defaultdict

from hpcdelay.model.definition import Definition
from hpcdelay.model.document import scope_of
from hpcdelay.model.expression import Call, Expression, Name, Number, call, margin, substitute
from hpcdelay.model.fields import Field
from hpcdelay.model.network import total_change


def _depth(region: Expression) -> Expression:
    """Like `margin`; but of comparisons joined by 'and' each counts, or progress in all but one would go unseen."""
    if isinstance(region, Call) and region.function == "and":
        return call("+", margin(region), *map(_depth, region.arguments))
    return margin(region)


def margin_of(model: Definition) -> Expression:
    """How far into H and out of L the state is."""
    return call("-", _depth(model.regions["H"]), _depth(model.regions["L"]))


def coordinate_of(model: Definition, written: str) -> Expression:
    """The user's formula; or else the margin that the state would have if all that is pending had completed."""
    if written:
        return scope_of(model).dynamic(Field(written, model.origin, "coordinate"))
    promised: dict[str, list[Expression]] = defaultdict(list)
    for reaction in model.reactions:
        # A molecule with a fixed lifetime is always pending removal, and would otherwise never count.
        made = {name for name, count in reaction.now if count > 0}
        for i, stage in enumerate(reaction.stages):
            for name, count in total_change(later.change for later in reaction.stages[i:]):
                if count > 0 or name not in made:
                    promised[name].append(call("*", Number(float(count)), call("pending", Name(stage.name))))
            made |= {name for name, count in stage.change if count > 0}
    completed = {name: call("+", Name(name), *terms) for name, terms in promised.items()}
    return substitute(margin_of(model), completed)

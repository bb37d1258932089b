"""Makes rare reactions fire more often, since no splitting of states can hasten a step that is slow in all of them.

A forced reaction that can fire at all does so at a share of the total rate at least. The watcher weighs each segment by
its likelihood ratio, as in the weighted SSA of Kuwahara and Mura (2008), so every average stays the same.
"""

from collections.abc import Sequence
from dataclasses import replace

from hpcdelay.model.clock import flows
from hpcdelay.model.expression import Expression, Name, Number, call
from hpcdelay.model.network import Firing, Network

FLOOR, FIRED = "<least share>", "<forced reaction>"
"""Hidden variables: that share, and the number of the forced reaction that has just fired, counted from 1."""

_MOST_TERMS = 50


def can_be_forced(network: Network) -> list[int]:
    """None if a rate changes between events; and none that may be dropped for the size that it draws."""
    if any(flows(firing.rate) for firing in network.firings):
        return []
    return [i for i, firing in enumerate(network.firings) if all(count > 0 for _, count, _ in firing.effect.sized)]


def true_rate(network: Network, firing: Firing) -> Expression:
    """Zero where the reaction would be dropped, since then nothing would show that it had fired."""
    needs = [(name, -count) for name, count in firing.effect.change if count < 0 and name in network.species]
    if firing.effect.cancels is not None:
        needs.append((network.channels[firing.effect.cancels].counter or "", 1))
    return call("*", firing.rate, *(call(">=", Name(name), Number(float(count))) for name, count in needs))


def _total_rate(network: Network) -> Expression:
    """Of a large network, an estimate from some of its rates. It only sets how hard a reaction is forced."""
    stride = -(-len(network.firings) // _MOST_TERMS) or 1
    total = call("+", *(firing.rate for firing in network.firings[::stride]))
    return total if stride == 1 else call("*", Number(float(stride)), total)


def with_forcing(network: Network, forced: Sequence[int]) -> tuple[Network, tuple[str, ...]]:
    """Also returns the labels of the total rate and of each forced reaction's true rate, if any is forced."""
    firings, total = list(network.firings), _total_rate(network)
    tracked = {"total rate": total} if forced else {}
    for number, i in enumerate(forced, 1):
        firing = firings[i]
        true = tracked[f"true rate {number}"] = true_rate(network, firing)
        raised = call("max", true, call("*", Name(FLOOR), total))
        firings[i] = replace(
            firing,
            # A rate that is negative or NaN must still come through, to be reported.
            rate=call("if", call(">", true, Number(0.0)), raised, call("min", firing.rate, Number(0.0))),
            effect=replace(firing.effect, change=(*firing.effect.change, (FIRED, number))),
        )
    variables = network.variables | {FLOOR: 0.0, FIRED: 0.0}
    return replace(network, variables=variables, firings=firings, watched=network.watched | tracked), tuple(tracked)

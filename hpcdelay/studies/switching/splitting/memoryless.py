"""Turns an exponential delay into a count of what is pending, each of which completes at a constant rate.

The law is the same. But copies of a queue share its due times, so they cannot differ in when it completes, and a rare
event that needs a gap in the completions descends from the few ancestors that drew one.
"""

from dataclasses import replace

from hpcdelay.model.expression import Name, Number, call
from hpcdelay.model.network import Channel, Effect, Firing, Network, pending_counter


def with_counted_delays(network: Network) -> Network:
    counted = {i: channel for i, channel in enumerate(network.channels) if _can_be_counted(network, i)}
    kept = [i for i in range(len(network.channels)) if i not in counted]
    new_number = {old: new for new, old in enumerate(kept)}

    def rewritten(effect: Effect) -> Effect:
        begun = [(pending_counter(counted[i].name), 1) for i in effect.starts if i in counted]
        return replace(
            effect,
            change=(*effect.change, *begun),
            starts=tuple(new_number[i] for i in effect.starts if i in new_number),
            cancels=None if effect.cancels is None else new_number[effect.cancels],
        )

    firings = [*network.firings, *map(_completion, counted.values())]
    histories = [(rate, [new_number[i] for i in passed if i in new_number]) for rate, passed in network.histories]
    return replace(
        network,
        variables=network.variables
        | {pending_counter(c.name): _count_at_start(network, i) for i, c in counted.items()},
        firings=[replace(firing, effect=rewritten(firing.effect)) for firing in firings],
        channels=[replace(network.channels[i], effect=rewritten(network.channels[i].effect)) for i in kept],
        histories=[(rate, passed) for rate, passed in histories if passed],
    )


def _can_be_counted(network: Network, number: int) -> bool:
    """Its items must be alike, and end only by completing. One that takes a molecule may end with no effect."""
    channel = network.channels[number]
    return (
        channel.law.is_exponential
        and channel.law.mean > 0
        and not channel.carries
        and all(count > 0 for _, count in channel.effect.change)
        and not any(effect.cancels == number for effect in network.effects)
        and not any(channel.name in event.divided_stages for event in network.events)
    )


def _completion(channel: Channel) -> Firing:
    counter = pending_counter(channel.name)
    effect = replace(channel.effect, change=(*channel.effect.change, (counter, -1)))
    return Firing(channel.name, call("/", Name(counter), Number(channel.law.mean)), effect)


def _count_at_start(network: Network, number: int) -> int:
    """What a history leaves on average. The start only decides which well is found first."""
    channel = network.channels[number]
    rate = sum(rate for rate, passed in network.histories if number in passed)
    return len(channel.due) + round(rate * channel.law.mean)

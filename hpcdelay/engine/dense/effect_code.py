"""The code that applies whichever effect a step has hit, and then serves the queues."""

from collections import defaultdict
from collections.abc import Iterable

from hpcdelay.engine.code import Allowed, Code, Layout, comment
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.formulas import least_count
from hpcdelay.model.definition import terms_of
from hpcdelay.model.expression import Expression, Number


class EffectCode:
    """In the code, size5_0 is the first number that effect 5 draws or carries."""

    def __init__(self, code: Code, rates: list[Expression], records_effects: bool) -> None:
        self.code, self.emit, self.writer, network = code, code.emit, code.writer, code.network
        self.rates, self.records_effects = rates, records_effects
        self.effects, self.firings = network.effects, len(network.firings)
        self.channels = {i: channel for i, channel in enumerate(network.channels) if channel.event is None}
        self.starter = {channel: i for i, effect in enumerate(self.effects) for channel in effect.starts}
        self.cancellers: dict[int, list[str]] = defaultdict(list)
        for i, effect in enumerate(self.effects):
            if effect.cancels is not None:
                self.cancellers[effect.cancels].append(f"hit{i}")
        own = [[name for name, _ in firing.draws] for firing in network.firings] + [c.carries for c in network.channels]
        self.sizes = [{name: f"size{i}_{k}" for k, name in enumerate(sizes)} for i, sizes in enumerate(own)]
        changed = [name for effect in self.effects for name, _ in terms_of(effect.change, effect.sized)]
        self.changed = list(dict.fromkeys(changed))
        self.banks = self._banks()

    def _banks(self) -> list[list[int]]:
        """Channels whose queues are served in one loop: two rings, or else one alone."""
        banks: list[list[int]] = []
        pairable = {i for i, channel in self.channels.items() if channel.in_order and not channel.carries}
        for i in self.channels:
            if banks and len(banks[-1]) == 1 and {i - 1, i} <= pairable:
                banks[-1].append(i)
            else:
                banks.append([i])
        return banks

    def reset(self) -> None:
        for first, *_ in self.banks:
            self.emit(
                f"started{first} = completed{first} = " + f"cancelled{first} = " * (first in self.cancellers) + "0"
            )

    def change(self) -> None:
        """Leaves the new value of each of `changed` in new3 and so on."""
        self._find_sizes()
        # A coefficient that is a parameter is run-time data, so that a sweep over it compiles once.
        is_data = any(reaction.has_named_coefficients for reaction in self.code.network.point.model.reactions)
        terms: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for i, effect in enumerate(self.effects):
            amounts: dict[str, list[str]] = defaultdict(list)
            for name, count in effect.change:
                amounts[name].append(self.code.number(count) if is_data else str(float(count)))
            for name, multiple, size in effect.sized:
                amounts[name].append(f"{float(multiple)} * {self.sizes[i][size]}")
            for name, parts in amounts.items():
                terms[name].append((f"hit{i}", " + ".join(parts)))
        for name in self.changed:
            self._add(name, terms[name], "new")
        self._drop_impossible()

    def _find_sizes(self) -> None:
        code, writer = self.code, self.writer
        for i, channel in self.channels.items():
            for k, size in enumerate(self.sizes[self.firings + i].values()):
                self.emit(f"{size} = load(lanes.first_cargo, {code.cargo(i, k)}){comment(channel.carries[k])}")
        for i, firing in enumerate(code.network.firings):
            if not firing.draws:
                continue
            allowed = code.allowed_draws(firing)
            self.emit("".join(f"{size} = " for size in self.sizes[i].values()) + "spread(0.0)")
            with code.block(f"if bits(hit{i}):"), writer.reading(self.sizes[i], drawers=f"hit{i}"):
                for name, formula in firing.draws:
                    size = self.sizes[i][name]
                    self.emit(f"{size} = {writer.value(formula)}{comment(f'{firing.name} draws {name}')}")
                    code.check(f"hit{i}", size, f"{firing.name!r} draws {name} =", formula, allowed[name])
                    if allowed[name] == Allowed.COUNT:
                        self.emit(f"{size} = floor({size} + 0.5)")

    def _add(self, name: str, terms: list[tuple[str, str]], prefix: str) -> None:
        change, variable = "0.0", self.code.index[name]
        for hit, amount in terms:
            change = f"select({hit}, {amount}, {change})" if change != "0.0" else f"where({hit}, {amount})"
            if len(change) > 60:
                change = self.writer.named(change)
        self.emit(f"{prefix}{variable} = x{variable} + {change}")

    def _drop_impossible(self) -> None:
        network, index = self.code.network, self.code.index
        rates = [*self.rates, *[Number(1.0)] * len(network.channels)]
        falling = [
            name
            for effect, rate in zip(self.effects, rates, strict=True)
            for name, count in effect.change
            if count < 0 and least_count(rate, name) < -count
        ]
        falling += [name for effect in self.effects for name, multiple, _ in effect.sized if multiple < 0]
        tests = []
        for i, name in enumerate(name for name in dict.fromkeys(falling) if name in network.point.counts):
            self.emit(f"least = lesser(least, new{index[name]})" if i else f"least = new{index[name]}")
            tests = ["(least < 0.0)"]
        for channel, hits in self.cancellers.items():
            counter = index[network.channels[channel].counter or ""]
            tests.append(f"({self.writer.chain(' | ', hits)} & (x{counter} < 1.0))")
        if not tests:
            return
        self.emit(f"dropped = {self.writer.chain(' | ', tests)}")
        with self.code.block("if bits(dropped):  # it would take a count below zero"):
            self.emit('control["drops"] += count_bits((bits(dropped) << lane) & control["active"])')
            for name in self.changed:
                self.emit(f"new{index[name]} = select(dropped, x{index[name]}, new{index[name]})")
            for i, effect in enumerate(self.effects):
                if effect.starts or effect.cancels is not None or (self.records_effects and effect.change):
                    self.emit(f"hit{i} = hit{i} & invert(dropped)")

    def commit(self, assigned: Iterable[str]) -> None:
        """Store the new state, with what it says of the queues."""
        code, sums = self.code, []
        for i, channel in self.channels.items():
            starter, cancellers = self.starter.get(i), self.cancellers.get(i, [])
            if channel.counter:
                sums.append(channel.counter)
                for hit in [f"ends{i}", *cancellers]:
                    self._add(channel.counter, [(hit, "-1.0")], "x")
                if starter is not None:
                    self._add(channel.counter, [(f"hit{starter}", "1.0")], "x")
            if cancellers and channel.carries:
                # At once, and not with the other work on queues, since the sums need its sizes.
                chosen = f"bits({self.writer.chain(' | ', cancellers)}) << lane"
                self.emit(f"cancel_laden(lanes, {i * LANES}, {chosen}, {len(channel.carries)})")
            for total, k in channel.totals:
                sums.append(total)
                terms = [(f"ends{i}", f"0.0 - size{self.firings + i}_{k}")]
                terms += [(hit, f"0.0 - load(lanes.new_cargo, {code.cargo(i, k)})") for hit in cancellers]
                self._add(total, terms, "x")
                if starter is not None:
                    self._add(total, [(f"hit{starter}", self.sizes[starter][channel.carries[k]])], "x")
            for k, size in enumerate(channel.carries):
                if starter is not None:
                    self.emit(f"store(lanes.new_cargo, {code.cargo(i, k)}, {self.sizes[starter][size]})")
        for name in dict.fromkeys([*self.changed, *assigned, *sums]):
            if name not in sums:
                self.emit(f"{code.variable(name)} = new{code.index[name]}")
            self.emit(f"store(rows, {code.row(name)}, {code.variable(name)})")

    def note(self) -> None:
        """Gather, as bits, what the queues have to do."""
        for bank in self.banks:
            for i in bank:
                shift = "lane" if i == bank[0] else "(LANES + lane)"
                self.emit(f"completed{bank[0]} |= bits(ends{i}) << {shift}")
                if i in self.starter:
                    self.emit(f"started{bank[0]} |= bits(hit{self.starter[i]}) << {shift}")
                if i in self.cancellers:
                    self.emit(f"cancelled{i} |= bits({self.writer.chain(' | ', self.cancellers[i])}) << lane")

    def queues(self) -> None:
        for first, *_ in self.banks:
            channel, layout, where = self.channels[first], self.code.layouts[first], f"lanes, {first * LANES}"
            laden, width = ("laden_", f", {len(channel.carries)}") if channel.carries else ("", "")
            self.emit(f"pop_{laden}{'heaps' if layout == Layout.HEAP else 'rings'}({where}, completed{first}{width})")
            if layout == Layout.RING:
                self.emit(f"stop |= push_{laden}rings({where}, started{first}{width})")
                continue
            if first in self.cancellers and not laden:
                self.emit(f"stop |= cancel_in_heaps({where}, cancelled{first}, {self.code.supply(None)})")
            push = f"push_{laden}heaps" if layout == Layout.HEAP else "push_sorted"
            self.emit(f"stop |= {push}({where}, started{first}, {self.code.supply(channel.law)}{width})")

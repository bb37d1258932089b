"""Reads a results file as it stands now: the published HDF5 file, overlaid with its journal."""

import contextlib
import json
import os
import weakref
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays
from hpcdelay.store import journal
from hpcdelay.store.contents import Contents, Outcome, TaskRecord
from hpcdelay.store.contents import TaskKey as TaskKey
from hpcdelay.store.index import Holding, Place, read_index
from hpcdelay.store.packing import Extent, compress_state, pack, read_label, relabelled
from hpcdelay.store.published import DamageError, PublishedFile, unreadable

_LOGS_OF_FORMAT_1 = ("transitions", "failures")  # its journals do not list them


def task_entry(
    key: TaskKey, record: TaskRecord, *, tables: Arrays, logs: Arrays, state: Arrays, continues: bool
) -> bytes:
    """A journal entry. `tables` replace those stored; if it `continues`, its `logs` follow those stored."""
    label = {"key": key[0], "seed": key[1], "continues": continues, "logs": list(logs), **record.beside_json()}
    return journal.frame(pack(label | {"about": record.to_json()}, tables | logs | {"state": compress_state(state)}))


def effort_entry(key: str, effort: int) -> bytes:
    return journal.frame(pack({"key": key, "effort": effort}, {}))


class Archive:
    """Neither blocks a run nor is disturbed by one: it keeps the files that it opened.

    A task is checked whole before any of it is read. If it is damaged it has no tables from then on, and its record
    says so.
    """

    def __init__(self, path: Path | None) -> None:
        """With no path, an archive that holds nothing."""
        self.path, self.contents = path, Contents()
        self.torn_bytes = 0
        self.damage: list[str] = []
        """What is wrong with the file apart from its tasks."""
        self.has_lost_tasks = False
        """Whether damage to a task has been found since the file was published."""
        self.lost_studies: list[str] = []
        self.published: PublishedFile | None = None
        self._journal: BinaryIO | None = None
        self._holdings: dict[Place, Holding] = {}
        self._overtaken: set[TaskKey] = set()
        if path:
            try:
                self._open(path)
            except BaseException:
                self.close()
                raise

    def _open(self, path: Path) -> None:
        # The journal first: if a run publishes in between, the newer file holds all that it held.
        with self._reading_journal(), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if (beside := journal.journal_path(path.resolve())).is_file():
                self._journal = beside.open("rb")
                weakref.finalize(self, self._journal.close)  # notebooks seldom close what they open
        try:
            self.published = PublishedFile(path)
            index = read_index(self.published)
        except DamageError as error:
            raise DamageError(f"{error}. That is at its root, so none of it can be read") from None
        self.contents, self._holdings, self.damage = index.contents, index.holdings, index.damage
        self.lost_studies = index.lost_studies
        self.has_lost_tasks = bool(index.lost_studies) or len(index.holdings) < sum(
            map(len, self.contents.tasks.values())
        )
        with self._reading_journal():
            if self._journal and journal.token_of(self._journal) == index.token:
                end, size = journal.HEADER_SIZE, os.fstat(self._journal.fileno()).st_size
                for offset, payload in journal.entries(self._journal):
                    self.apply(payload, offset)
                    end = offset + len(payload)
                self.torn_bytes = max(0, size - end)

    @contextlib.contextmanager
    def _reading_journal(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise unreadable(self.path, error) from None

    def follow(self, published: Path, file: BinaryIO) -> None:
        """Turn to a new publication of these same contents, and to its empty journal."""
        self.close()
        self.path, self.published, self._journal = published, PublishedFile(published), file
        self._holdings, self._overtaken, self.damage = read_index(self.published).holdings, set(), []
        for holding in self._holdings.values():
            holding.is_checked = True

    def _is_rerun(self, key: TaskKey, about: dict[str, Any]) -> bool:
        task = self.contents.tasks[key[0]].get(key[1])
        return bool(task and task.events and task.recording != about["recording"])

    def for_journal(self, entry: bytes) -> bytes:
        """Older releases know no reruns, and would add a rerun's logs to its task's. They take this for an effort."""
        payload = entry[journal.FRAME_SIZE :]
        label = read_label(payload)[0]
        key = label["key"], label.get("seed")
        if "seed" not in label or not (key in self._overtaken or self._is_rerun(key, label["about"])):
            return entry
        wrapped = {"key": key[0], "effort": self.contents.studies[key[0]].effort, "rerun": label}
        return journal.frame(relabelled(payload, wrapped))

    def apply(self, payload: bytes, offset: int) -> None:
        """Take in the journal entry that lies at `offset`."""
        label, extents = read_label(payload, offset)
        label, contents = label.get("rerun", label), self.contents
        if label["key"] not in contents.studies:  # lost to damage
            return
        if "seed" not in label:
            contents.studies[label["key"]].effort = label["effort"]
            return
        key = label["key"], label["seed"]
        place = Place(*key, self._is_rerun(key, label["about"]))
        earlier = self._holdings.get(place) if label["continues"] else Holding(is_checked=True)
        if earlier and earlier.listing is None:
            earlier = self._checked(place)
        if not earlier:  # what it continues is lost
            return
        holding = _continued(earlier, extents, label.get("logs", _LOGS_OF_FORMAT_1))
        record = TaskRecord.from_json(label["about"], label)
        if place.is_rerun:
            if record.outcome == Outcome.UNFINISHED and record.events <= contents.tasks[key[0]][key[1]].events:
                contents.reruns[key], self._holdings[place] = record, holding
                return
            self._overtaken.add(key)
        contents.tasks[key[0]][key[1]], self._holdings[Place(*key)] = record, holding
        self._drop_rerun(key)

    def _drop_rerun(self, key: TaskKey) -> None:
        self.contents.reruns.pop(key, None)
        self._holdings.pop(Place(*key, is_rerun=True), None)

    def check(self, study: str | None = None) -> None:
        """Check every task of one study, or of all."""
        for key in [study] if study else self.contents.tasks:
            for seed in self.contents.tasks[key]:
                self._checked(Place(key, seed, is_rerun=True))
                self._checked(Place(key, seed))

    def _checked(self, place: Place) -> Holding | None:
        holding = self._holdings.get(place)
        if not holding or holding.is_checked:
            return holding
        assert self.published
        part = "its list of tables"
        try:
            tables = self.published.tables_in(holding.group) if holding.listing is None else holding.tables
            for name, table in tables.items():
                part, checksum = f"its table {name!r}", 0
                for piece in self.published.pieces(f"{holding.group}/{name}", table):
                    if table.checksum is None:
                        checksum = zlib.crc32(piece.tobytes(), checksum)
                        tables[name] = table._replace(checksum=checksum)
        except DamageError:
            self._lose(place, part)
            return None
        holding.listing, holding.is_checked = json.dumps(tables), True
        return holding

    def _lose(self, place: Place, part: str) -> None:
        self.has_lost_tasks = True
        self._drop_rerun(place.task)
        if not place.is_rerun:
            tasks = self.contents.tasks[place.key]
            tasks[place.seed] = TaskRecord.lost(part, tasks[place.seed].effort, tasks[place.seed].recording)
            del self._holdings[place]

    def holding(self, key: TaskKey | Place) -> Holding:
        return self._checked(Place(*key)) or Holding()

    def names(self, key: TaskKey | Place) -> list[str]:
        holding = self.holding(key)
        return list(holding.extents or sorted(holding.tables))

    def length(self, key: TaskKey | Place, name: str) -> int:
        holding = self.holding(key)
        parts = (holding.tables.get(name), *(holding.extents or {}).get(name, []))
        return sum(part.shape[0] for part in parts if part)

    def pieces(self, key: TaskKey | Place, name: str) -> Iterator[NDArray[Any]]:
        """A task's table, some rows at a time."""
        holding = self.holding(key)
        if table := holding.tables.get(name):
            assert self.published
            yield from self.published.pieces(f"{holding.group}/{name}", table)
        for extent in (holding.extents or {}).get(name, []):
            assert self._journal
            with self._reading_journal():
                data = os.pread(self._journal.fileno(), extent.size, extent.offset)
            if len(data) < extent.size:
                raise DamageError(f"{self.path}: its journal has been cut short since it was opened; try again")
            yield extent.array(data)

    def table(self, key: TaskKey | Place, name: str) -> NDArray[Any] | None:
        pieces = list(self.pieces(key, name))
        return np.concatenate(pieces) if len(pieces) > 1 else next(iter(pieces), None)

    def close(self) -> None:
        for file in (self.published, self._journal):
            if file is not None:
                file.close()


def _continued(earlier: Holding, extents: dict[str, Extent], logs: Collection[str]) -> Holding:
    """Of what came earlier, only the logs are kept."""
    before = {name: parts for name, parts in (earlier.extents or {}).items() if name in logs}
    listing = json.dumps({name: table for name, table in earlier.tables.items() if name in logs})
    joined = {name: [*before.get(name, []), extent] for name, extent in extents.items()}
    return Holding(earlier.group, listing, joined, earlier.is_checked)

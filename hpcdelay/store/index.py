"""All that a file says apart from its tables, once more in one compressed attribute, with the tables' checksums.

HDF5 has no checksum on text, and can loop for ever on text that is damaged. So hpcdelay reads this copy, and turns
to the ordinary attributes only where it is missing or damaged.
"""

import gzip
import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hpcdelay.common.errors import InputError
from hpcdelay.store.contents import FORMAT, FORMAT_VERSIONS, Contents, StudyRecord, TaskKey, TaskRecord
from hpcdelay.store.packing import Extent
from hpcdelay.store.published import DamageError, PublishedFile, Table


class Place(NamedTuple):
    """A task's group in the file."""

    key: str
    seed: int
    is_rerun: bool = False

    @property
    def path(self) -> str:
        return f"points/{self.key}/{'reruns' if self.is_rerun else 'seeds'}/{self.seed}"

    @property
    def task(self) -> TaskKey:
        return self.key, self.seed


@dataclass(slots=True)
class Holding:
    """Where a task's tables are."""

    group: str = ""
    listing: str | None = "{}"
    """The published tables that are still current, as JSON since that is small. None if the file has no index."""
    extents: dict[str, list[Extent]] | None = None
    """What follows them, in the journal."""
    is_checked: bool = False

    @property
    def tables(self) -> dict[str, Table]:
        return {name: Table(*table) for name, table in json.loads(self.listing or "{}").items()}


@dataclass
class Index:
    token: str = ""
    contents: Contents = field(default_factory=Contents)
    holdings: dict[Place, Holding] = field(default_factory=dict)
    """A task whose group cannot be read has none."""
    damage: list[str] = field(default_factory=list)
    lost_studies: list[str] = field(default_factory=list)


class IndexWriter:
    """A line of JSON for the file, then one for each study and each task, and last the stretches of text."""

    def __init__(self, contents: Contents, token: str) -> None:
        self._buffer = io.BytesIO()
        self._lines = gzip.GzipFile(fileobj=self._buffer, mode="wb", compresslevel=1, mtime=0)
        own = {name: getattr(contents, name) for name in ("job", "earlier_jobs", "versions")}
        models = {study.model_key: contents.models[study.model_key] for study in contents.studies.values()}
        self._add({"token": token, **own, "models": models})
        for study in contents.studies.values():
            self._add({"study": study.to_json()})

    def _add(self, line: object) -> None:
        self._lines.write(json.dumps(line).encode() + b"\n")

    def add_task(self, place: Place, record: TaskRecord, tables: Mapping[str, Table]) -> None:
        self._add({"place": place, "about": record.to_json(), **record.beside_json(), "tables": tables})

    def finish(self, file: Any, text: Iterable[tuple[int, int, int]]) -> None:
        """`text` has the offset, size and checksum of each stretch in which HDF5 keeps text."""
        self._add({"text": list(text)})
        self._lines.close()
        file["order"].attrs["index"] = np.frombuffer(self._buffer.getvalue(), np.uint8)


def read_index(file: PublishedFile) -> Index:
    """Refuses a file that is not ours."""
    with file.reading():
        version = file.hdf5.attrs.get("format_version")
    if isinstance(version, np.integer) and version in FORMAT_VERSIONS:
        try:
            with file.reading():
                if "index" in list(attributes := file.hdf5["order"].attrs):
                    return _from_copy(file, attributes["index"].tobytes())
            damage = []
        except DamageError:
            damage = ["the file's list of checksums is damaged, so its tables could not be checked"]
    with file.reading():
        if "format" not in list(file.hdf5.attrs) or str(file.hdf5.attrs["format"]) != FORMAT or version is None:
            raise InputError(f"{file.path}: this HDF5 file is not an hpcdelay results file")
        if version > FORMAT_VERSIONS[-1]:
            raise InputError(f"{file.path}: its format, version {version}, is too new; upgrade hpcdelay to read it")
        if version not in FORMAT_VERSIONS:
            raise InputError(f"{file.path}: its format, version {version}, is older than any that hpcdelay has written")
        return _from_attributes(file, Index(damage=damage))


def _from_copy(file: PublishedFile, compressed: bytes) -> Index:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(compressed)) as lines:
            while lines.read(2**20):  # its checksum comes last
                pass
    except EOFError as error:
        raise ValueError(error) from None
    with gzip.GzipFile(fileobj=io.BytesIO(compressed)) as lines:
        head = json.loads(next(lines))
        index = Index(head.pop("token"), Contents(**head))
        studies = index.contents.studies
        for line in map(json.loads, lines):
            if "study" in line:
                _add_study(index, StudyRecord.from_json(line["study"]))
            elif "place" in line:
                study, record = studies[line["place"][0]], TaskRecord.from_json(line["about"], line)
                if record.recording == study.recording:
                    record.recording = study.recording  # one copy serves a million tasks
                _add_task(index, Place(study.key, *line["place"][1:]), record, json.dumps(line["tables"]))
            elif any(file.checksum(offset, size) != checksum for offset, size, checksum in line["text"]):
                index.damage.append("some text in the file is damaged, and was read from its spare copy")
    return index


def _add_study(index: Index, study: StudyRecord) -> None:
    index.contents.studies[study.key], index.contents.tasks[study.key] = study, {}


def _add_task(index: Index, place: Place, record: TaskRecord, listing: str | None) -> None:
    index.holdings[place] = Holding(place.path, listing)
    if place.is_rerun:
        index.contents.reruns[place.task] = record
    else:
        index.contents.tasks[place.key][place.seed] = record


def _from_attributes(file: PublishedFile, index: Index) -> Index:
    attributes, contents = file.hdf5.attrs, index.contents
    index.token, contents.job = attributes["token"], attributes["job"]
    contents.earlier_jobs, contents.versions = (json.loads(attributes[name]) for name in ("earlier_jobs", "versions"))
    contents.models = {key: file.hdf5["models"][key].asstr()[()] for key in file.hdf5["models"]}
    try:
        with file.reading():
            keys = list(file.hdf5["order"].asstr()[()])
    except DamageError:
        keys = list(file.hdf5["points"])
    for key in keys:
        try:
            with file.reading():
                point = file.hdf5["points"][key]
                study = StudyRecord.from_json(json.loads(point.attrs["about"]))
                places = [Place(key, int(seed)) for seed in point["seeds"]]
                if study.key != key or study.model_key not in contents.models:
                    raise ValueError(f"{point.name} describes another point")
        except DamageError:
            index.damage.append(f"the point {key} is damaged, and is left out with all its tasks")
            index.lost_studies.append(key)
            continue
        _add_study(index, study)
        for place in places:
            try:
                with file.reading():
                    own = file.hdf5[place.path].attrs
                    _add_task(index, place, TaskRecord.from_json(json.loads(own["about"]), own), None)
            except DamageError:
                contents.tasks[key][place.seed] = TaskRecord.lost("its description", study.effort, study.recording)
    return index

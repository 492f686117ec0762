"""A batch's folder: a fit for each job, and a record of what each was fitted from."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayescred.batching.jobs import Job, fingerprint
from bayescred.common.export import explained_write_errors
from bayescred.errors import InputError
from bayescred.storage.folder import POSTERIOR_FILE, check_destination, replace_folder

_RECORDS = ".bayescred-batch"


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with explained_write_errors(folder):
            if folder.is_dir() and any(folder.iterdir()) and not (folder / _RECORDS).is_dir():
                raise InputError(
                    f"{folder} is not empty and holds no earlier batch. Choose a new or empty folder."
                )
            (folder / _RECORDS).mkdir(parents=True, exist_ok=True)

    def _record_path(self, job: Job) -> Path:
        return self.folder / _RECORDS / f"{job.folder}.json"

    def _mark(self, job: Job) -> list[str]:
        """What the job asks for, and the draws that are in its folder now."""
        draws = (self.folder / job.folder / POSTERIOR_FILE).read_bytes()
        return [fingerprint(job.order), hashlib.sha256(draws).hexdigest()]

    def has_report(self, job: Job) -> bool:
        return (self.folder / job.folder / "report.html").is_file()

    def finished(self, job: Job) -> dict[str, Any] | None:
        """The record of this very job, if its fit is still as it was saved."""
        try:
            record = json.loads(self._record_path(job).read_text(encoding="utf-8"))
            whole = all((self.folder / job.folder / name).is_file() for name in record["files"])
            return record if whole and record["mark"] == self._mark(job) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def check(self, job: Job) -> None:
        """Raise an InputError if the job's fit could not be saved."""
        check_destination(self.folder / job.folder, force=True)

    def save(self, job: Job, outcome: Mapping[str, Any]) -> dict[str, Any]:
        """Write the fit whole or not at all, and only then the record that says it is done."""
        with replace_folder(self.folder / job.folder, force=True) as staging:
            for name, content in outcome["files"].items():
                if not re.fullmatch(r"(plots/)?\w[\w.-]*", name):
                    raise InputError(f"A worker sent the file {name!r}, which is no part of a fit.")
                (staging / name).parent.mkdir(exist_ok=True)
                (staging / name).write_bytes(content)
        tables = [name for name in outcome["files"] if name != "report.html" and "/" not in name]
        with explained_write_errors(self.folder):
            record = {**outcome, "files": tables, "mark": self._mark(job)}
            self._record_path(job).write_text(json.dumps(record), encoding="utf-8")
        return record

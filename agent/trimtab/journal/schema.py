"""The journal's tables, their version, and records as rows."""

import json
import sqlite3
from pathlib import Path
from typing import Any, TypeVar, get_origin

from trimtab.arrays import Stored
from trimtab.errors import Finding, InputError
from trimtab.records import Account, Decision, Intent, Notice, Outcome, Verdict

APPLICATION_ID = 0x54524D54  # "TRMT"

# Entry n takes a journal from version n to n + 1. A released entry is never edited: add another.
MIGRATIONS = (
    """
    CREATE TABLE runs (id INTEGER PRIMARY KEY, time REAL NOT NULL, wall REAL NOT NULL,
        description TEXT NOT NULL);
    CREATE TABLE samples (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        channels BLOB NOT NULL);
    CREATE INDEX samples_by_time ON samples (time);
    CREATE TABLE verdicts (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        wall REAL NOT NULL, start REAL, steady INTEGER, unsettled TEXT, means TEXT, errors TEXT);
    CREATE INDEX verdicts_by_time ON verdicts (time);
    CREATE TABLE decisions (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        wall REAL NOT NULL, number INTEGER UNIQUE, cycle INTEGER, inputs TEXT, parameters TEXT,
        measurements TEXT, objective REAL, objective_error REAL, kind TEXT, reason TEXT,
        proposed TEXT, expected_gain REAL, gain_uncertainty REAL, shadow_prices TEXT, action TEXT,
        note TEXT);
    CREATE INDEX decisions_by_time ON decisions (time);
    CREATE TABLE intents (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        wall REAL NOT NULL, number INTEGER UNIQUE, source TEXT, decision INTEGER, "before" TEXT,
        "values" TEXT);
    CREATE INDEX intents_by_time ON intents (time);
    CREATE TABLE outcomes (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        wall REAL NOT NULL, number INTEGER UNIQUE, confirmed INTEGER, found TEXT, detail TEXT);
    CREATE TABLE notices (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        wall REAL NOT NULL, level TEXT, topic TEXT, text TEXT);
    CREATE INDEX notices_by_time ON notices (time);
    CREATE TABLE latest (name TEXT PRIMARY KEY, wall REAL NOT NULL, value TEXT NOT NULL);
    """,
    "ALTER TABLE decisions ADD COLUMN price_uncertainty TEXT NOT NULL DEFAULT '{}';",
    """
    CREATE TABLE accounts (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        wall REAL NOT NULL, seconds REAL, in_control REAL, assessed REAL, gain REAL,
        gain_error REAL, objective REAL, baseline_objective REAL, "over" TEXT, alarmed TEXT,
        prices TEXT, backoffs TEXT);
    CREATE INDEX accounts_by_time ON accounts (time);
    """,
    """
    ALTER TABLE samples ADD COLUMN limits BLOB NOT NULL DEFAULT x'';
    CREATE TABLE envelopes (id INTEGER PRIMARY KEY, level INTEGER NOT NULL, run INTEGER NOT NULL,
        start REAL NOT NULL, time REAL NOT NULL, low BLOB NOT NULL, high BLOB NOT NULL);
    CREATE INDEX envelopes_by_time ON envelopes (level, time);
    """,
)
VERSION = len(MIGRATIONS)

TABLES: dict[type[Stored], str] = {
    Verdict: "verdicts",
    Decision: "decisions",
    Intent: "intents",
    Outcome: "outcomes",
    Notice: "notices",
    Account: "accounts",
}

Row = TypeVar("Row", bound=Stored)


def refusal(path: Path, cause: str) -> InputError:
    return InputError(Finding(f"{cause}; the file was left as it is", str(path)))


def version_of(connection: sqlite3.Connection, path: Path) -> int:
    """Zero for an empty file. Refuses what is not a journal, or is one from a later release."""
    application, version, tables = (
        connection.execute(query).fetchone()[0]
        for query in (
            "PRAGMA application_id",
            "PRAGMA user_version",
            "SELECT count(*) FROM sqlite_master",
        )
    )
    if application != APPLICATION_ID and (application or version or tables):
        raise refusal(path, "this database is not a Trimtab journal")
    if version > VERSION:
        cause = f"the journal has format {version}, and this Trimtab reads up to {VERSION}"
        raise refusal(path, f"{cause}; upgrade Trimtab, or name another journal")
    return int(version)


def to_row(record: Stored) -> dict[str, Any]:
    """Mappings and lists become JSON text, with null for NaN."""
    return {
        name: json.dumps(_nulled(value)) if isinstance(value, dict | tuple) else value
        for name, value in record
    }


def _nulled(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: item if item == item else None for key, item in value.items()}
    return value


def from_row(kind: type[Row], row: sqlite3.Row) -> Row:
    fields: dict[str, Any] = {}
    for name in kind.model_fields.keys() & row.keys():  # an older journal may lack a column
        field = kind.model_fields[name]
        value = (
            json.loads(row[name]) if get_origin(field.annotation) in (dict, tuple) else row[name]
        )
        if isinstance(value, dict):
            value = {key: float("nan") if item is None else item for key, item in value.items()}
        fields[name] = value
    return kind(**fields)

"""Generates files such as people have: trips as CSV and Parquet, a Zeek log, and messages among many users."""

import gzip
import shutil
from pathlib import Path

from harness import on_duckdb

# u(i, k) is row i's k-th random number, from 0 to 1.
RANDOM = "CREATE MACRO u(i, k) AS hash(i * 16 + k) / 2 ** 64"
TRIPS = """
    SELECT hex(hash(i)) AS ride_id, started_at, started_at + to_seconds(60 + hash(i) % 3000) AS ended_at,
           'Clark St & ' || a || ' Ave' AS start_station_name,
           'Clark St & ' || (a + floor(300 * u(i, 2) ** 3)::INT) % 700 || ' Ave' AS end_station_name,
           round(9 * u(i, 3), 2) AS km, if(u(i, 4) < 0.6, 'member', 'casual') AS member_casual
    FROM (SELECT i, floor(700 * u(i, 1) ** 2)::INT AS a,
                 TIMESTAMP '2025-01-01' + to_seconds(floor(3 * i + 3 * u(i, 0))) AS started_at
          FROM range({rows}) t(i))"""
# About 5 distinct pairs for every 10 rows, among a tenth as many users as rows.
MESSAGES = """
    SELECT TIMESTAMP '2025-01-01' + to_seconds(3 * i) AS ts, 'user' || hash(pair) % ({rows} // 10) AS src,
           'user' || hash(-pair) % ({rows} // 10) AS dst
    FROM (SELECT i, floor(0.63 * {rows} * u(i, 0))::BIGINT AS pair FROM range({rows}) t(i))"""
# Zeek logs a connection when it ends, so the times are only nearly in order.
CONNECTIONS = """
    SELECT (1735689600 + i * 0.06 - 60 * u(i, 0) ** 4)::DECIMAL(16, 6) AS ts, 'C' || hex(hash(i)) AS uid,
           '10.0.' || host // 250 || '.' || host % 250 AS "id.orig_h", 32768 + hash(i) % 28000 AS "id.orig_p",
           '198.18.' || server // 250 || '.' || server % 250 AS "id.resp_h", 443 AS "id.resp_p", 'tcp' AS proto,
           if(u(i, 3) < 0.7, 'ssl', NULL) AS service, (60 * u(i, 0) ** 4)::DECIMAL(9, 6) AS duration,
           hash(i) % 5000 AS orig_bytes, hash(i) % 90001 AS resp_bytes, 'SF' AS conn_state, 0 AS missed_bytes,
           'ShADadFf' AS history, hash(i) % 41 AS orig_pkts, hash(i) % 7001 AS orig_ip_bytes,
           hash(i) % 83 AS resp_pkts, hash(i) % 95001 AS resp_ip_bytes
    FROM (SELECT i, host, hash(host * 1000 + floor(200 * u(i, 2) ** 4)::INT) % 50000 AS server
          FROM (SELECT i, floor(2000 * u(i, 1) ** 2)::INT AS host FROM range({rows}) t(i)))"""
ZEEK_HEADER = [
    "#separator \\x09",
    "#unset_field\t-",
    "#path\tconn",
    (
        "#fields\tts\tuid\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\tproto\tservice\tduration\torig_bytes\tresp_bytes"
        "\tconn_state\tmissed_bytes\thistory\torig_pkts\torig_ip_bytes\tresp_pkts\tresp_ip_bytes"
    ),
]
ZEEK_FIELDS = ZEEK_HEADER[-1].split()[1:]


def file(folder: Path, name: str, rows: int) -> Path:
    """The file called `name`, which is generated unless `folder` has it."""
    path = folder / str(rows) / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        generate(path, rows)
    return path


def generate(path: Path, rows: int) -> None:
    draft = path.with_name("draft")
    edges = f"SELECT started_at AS ts, start_station_name AS src, end_station_name AS dst FROM ({TRIPS})"
    zeek = "\n".join(ZEEK_HEADER)
    copies = {
        "trips.csv": (TRIPS, "FORMAT csv"),
        "conn.log": (
            CONNECTIONS,
            f"FORMAT csv, DELIMITER '\t', NULL '-', HEADER false, PREFIX '{zeek}\n', SUFFIX '\n'",
        ),
        # A line of JSON is three times as long, so there are a quarter as many.
        "conn.json": (CONNECTIONS.format(rows=rows // 4), "FORMAT json"),
        "sorted.parquet": (edges, "FORMAT parquet"),
        "unsorted.parquet": (edges + " ORDER BY hash(ride_id)", "FORMAT parquet"),
        "pairs.parquet": (MESSAGES, "FORMAT parquet"),
    }
    if path.suffix == ".gz":
        with (
            file(path.parent.parent, path.stem, rows).open("rb") as plain,
            gzip.open(draft, "wb", compresslevel=2) as packed,
        ):
            shutil.copyfileobj(plain, packed)
    else:
        query, options = copies[path.name]
        on_duckdb(f"{RANDOM}; COPY ({query.format(rows=rows)}) TO '{draft}' ({options})")
    draft.rename(path)

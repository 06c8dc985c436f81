"""Turns the public streams into the Parquet edge tables that the benchmarks and the tests use."""

import argparse
import zipfile
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.parquet as pq


def snap(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep=" ", names=["src", "dst", "ts"])[["ts", "src", "dst"]]


def darpa(data: Path) -> pd.DataFrame:
    with zipfile.ZipFile(data / "darpa_original.zip").open("darpa_original.csv") as file:
        rows = pd.read_csv(file, names=["src", "dst", "when", "kind"], dtype=str)
    # Ten rows are dated the 32nd of July.
    when = pd.to_datetime(rows.when.str.replace("07/32/", "08/01/"), format="%m/%d/%Y-%H:%M")
    ts = (when - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
    return pd.DataFrame({"ts": ts, "src": rows.src, "dst": rows.dst, "is_anomaly": rows.kind != "-"})


def numbered(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.sort_values("ts", kind="stable").reset_index(drop=True)
    return rows.assign(seq=rows.index)


def write(db: duckdb.DuckDBPyConnection, sql: str, path: Path) -> None:
    table = db.sql(sql + " ORDER BY ts, seq").to_arrow_table()
    order = [pq.SortingColumn(table.schema.get_field_index(name)) for name in ("ts", "seq")]
    pq.write_table(
        table,
        path,
        row_group_size=1 << 19,
        compression="snappy",
        sorting_columns=order,
        use_dictionary=[c for c in table.column_names if c not in ("ts", "seq")],
        column_encoding={"ts": "DELTA_BINARY_PACKED", "seq": "DELTA_BINARY_PACKED"},
    )


def build(data: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    kinds = ("a2q", "c2a", "c2q")
    streams = {
        "email": numbered(snap(data / "email-Eu-core-temporal.txt.gz")),
        "overflow": numbered(pd.concat(snap(data / f"sx-mathoverflow-{k}.txt.gz").assign(rel=k) for k in kinds)),
        "darpa": numbered(darpa(data)),
    }
    db = duckdb.connect()
    for name, rows in streams.items():
        db.register(name, rows)
        write(db, f"SELECT * FROM {name}", out / f"{name}.parquet")
    # The same people for 60 times as long: many rows, few snippets, like a taxi network.
    write(
        db,
        "SELECT ts + i * 70000000 AS ts, src, dst, seq + i * 1000000 AS seq FROM email, range(60) t(i)",
        out / "email_x60.parquet",
    )
    # 20 communities side by side: many rows, many snippets, like Stack Overflow.
    write(
        db,
        "SELECT ts + i * 977 AS ts, src + i * 100000 AS src, dst + i * 100000 AS dst, rel,"
        " seq * 20 + i AS seq FROM overflow, range(20) t(i)",
        out / "overflow_x20.parquet",
    )
    (out / "complete").touch()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public streams")
    parser.add_argument("out", type=Path, help="the folder for the tables")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    # The tests give this stream to the oracle, which reads only CSV.
    numbered(snap(args.data / "CollegeMsg.txt.gz")).to_csv(args.out / "college.csv", index=False)
    build(args.data, args.out)


if __name__ == "__main__":
    main()

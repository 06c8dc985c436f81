"""The mining jobs of the race, as SQL for Perennial and as the fastest SQL that we know for DuckDB."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Case(NamedTuple):
    stream: str
    max_size: int
    max_duration: int
    view: str


CASES = {
    "darpa-k1": Case("darpa", 1, 0, "id"),
    "email_x60-k1": Case("email_x60", 1, 0, "id"),
    "overflow_x20-k1": Case("overflow_x20", 1, 0, "id"),
    "overflow_x20-k2": Case("overflow_x20", 2, 600, "id"),
    "email-k3": Case("email", 3, 600, "id"),
    "overflow-k3": Case("overflow", 3, 3600, "id"),
    "email-k3-order": Case("email", 3, 3600, "order"),
    "overflow-k3-order": Case("overflow", 3, 3600, "order"),
}


def perennial_sql(path: Path, case: Case) -> str:
    return f"""SELECT count(*) AS snippets, sum(n) AS occurrences, sum(p) AS total FROM (
        SELECT snippet, count(*) AS n, persistence(ts) AS p
        FROM snippets('{path}', max_size => {case.max_size}, max_duration => {case.max_duration},
                      view => '{case.view}')
        GROUP BY snippet)"""


def key_columns(members: str, case: Case, typed: bool) -> str:
    """A snippet's identity as separate columns, which DuckDB groups faster than text."""
    ends = [f"{m}.{end}" for m in members for end in ("src", "dst")]
    if case.view == "order":
        ends = [
            "CASE " + " ".join(f"WHEN {end} = {ends[j]} THEN {j}" for j in range(i + 1)) + " END::UTINYINT"
            for i, end in enumerate(ends)
        ]
    columns = [f"{end} AS n{i}" for i, end in enumerate(ends)]
    return ", ".join(columns + [f"{m}.rel AS r{m}" for m in members if typed])


def by_window(columns: str, key: str, ts: str, source: str) -> str:
    """Gaps from lag(), over the distinct times of each snippet."""
    return f"""SELECT sum(n) AS n, max(ts) - min(ts) AS span, count(gap) AS gaps, sum(gap * log2(gap)) AS weighted
        FROM (SELECT *, ts - lag(ts) OVER (PARTITION BY {key} ORDER BY ts) AS gap
              FROM (SELECT {columns}, {ts} AS ts, count(*) AS n FROM {source} GROUP BY ALL))
        GROUP BY {key}"""


def by_list(columns: str, key: str, ts: str, source: str) -> str:
    """Gaps from a sorted list of each snippet's times."""
    return f"""SELECT n, span, len(g) AS gaps, list_sum([gap * log2(gap) FOR gap IN g]) AS weighted
        FROM (SELECT len(t) AS n, t[-1] - t[1] AS span,
                     list_filter(list_transform(t[2:], lambda x, i: x - t[i]), lambda gap: gap > 0) AS g
              FROM (SELECT {columns}, list_sort(list({ts})) AS t FROM {source} GROUP BY {key}))"""


Form = Callable[[str, str, str, str], str]
# Neither form is the faster in every case.
FORMS: tuple[Form, ...] = (by_list, by_window)


def duckdb_sql(path: Path, case: Case, form: Form = by_list) -> str:
    typed, delta = case.stream.startswith("overflow"), case.max_duration
    tables = [f"e AS NOT MATERIALIZED (FROM '{path}')"]
    sources = {"a": "e a"}
    if case.max_size >= 2:
        # An equi-join on (node, time bucket); a pair that shares both nodes is kept once.
        tables += [
            f"""ends AS NOT MATERIALIZED (
                SELECT src AS node, ts // {delta} AS bucket, e AS u FROM e UNION ALL
                SELECT dst, ts // {delta}, e FROM e WHERE dst <> src)""",
            f"""pairs AS (
                SELECT x.u AS a, y.u AS b
                FROM (SELECT node, bucket + unnest([0, 1]) AS bucket, u FROM ends) x
                JOIN ends y USING (node, bucket)
                WHERE (x.u.ts, x.u.seq) < (y.u.ts, y.u.seq) AND y.u.ts - x.u.ts <= {delta}
                  AND (node = x.u.src OR x.u.src NOT IN (y.u.src, y.u.dst)))""",
        ]
        sources["ab"] = "pairs"
    if case.max_size >= 3:
        apart = "{0}.src NOT IN ({1}.src, {1}.dst) AND {0}.dst NOT IN ({1}.src, {1}.dst)"
        tables.append(f"""triples AS (
            SELECT p.a, p.b, q.b AS c FROM pairs p JOIN pairs q ON p.b.seq = q.a.seq
            WHERE q.b.ts - p.a.ts <= {delta} UNION ALL
            SELECT p.a, p.b, q.b FROM pairs p JOIN pairs q ON p.a.seq = q.a.seq
            WHERE p.b.seq < q.b.seq AND {apart.format("p.b", "q.b")} UNION ALL
            SELECT p.a, q.a, q.b FROM pairs p JOIN pairs q ON p.b.seq = q.b.seq
            WHERE p.a.seq < q.a.seq AND {apart.format("p.a", "q.a")})""")
        sources["abc"] = "triples"
    scores = []
    for members, source in sources.items():
        columns = key_columns(members, case, typed)
        key = ", ".join(re.findall(r" AS (\w+)", columns))
        scores.append(form(columns, key, f"{members[-1]}.ts", source))
    return f"""WITH {", ".join(tables)}
        SELECT count(*), sum(n), sum((span + 1) / (SELECT max(ts) - min(ts) + 1 FROM e) * log10(n + 1)
            * CASE WHEN gaps > 1 THEN 1 + (log2(span) - weighted / span) / log2(gaps) ELSE 1 END)
        FROM ({" UNION ALL ".join(scores)})"""


def duckdb_table(path: Path) -> str:
    """The whole persistence table of a typed stream at size 1, with its text."""
    return f"""SELECT *, w * f * s AS p FROM (SELECT src || '-[' || rel || ']->' || dst AS snippet, 1 AS size, frequency, gaps, first_ts, last_ts,
            (last_ts - first_ts + 1) / (SELECT max(ts) - min(ts) + 1 FROM '{path}') AS w, log10(frequency + 1) AS f,
            CASE WHEN gaps > 1 THEN 1 + (log2(last_ts - first_ts) - weighted / (last_ts - first_ts)) / log2(gaps)
                 ELSE 1 END AS s
        FROM (SELECT * EXCLUDE (g), len(g) AS gaps, list_sum([gap * log2(gap) FOR gap IN g]) AS weighted
              FROM (SELECT src, dst, rel, len(t) AS frequency, t[1] AS first_ts, t[-1] AS last_ts,
                           list_filter(list_transform(t[2:], lambda x, i: x - t[i]), lambda gap: gap > 0) AS g
                    FROM (SELECT src, dst, rel, list_sort(list(ts)) AS t FROM '{path}' GROUP BY ALL))))"""

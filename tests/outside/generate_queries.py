"""Seeded random queries over the table functions, each with its twin for DuckDB.

Where the two differ, the text holds «ours¦DuckDB's». Every value is a whole number or text, and every order that
matters is total, so each query has one right answer.
"""

import random
import re
from typing import NamedTuple

NAMES = {"int": ["a", "b", "n"], "text": ["s", "t"]}
NODES = ["a", "b", "c", "d"]

# The definitions in SQL. `span` is the length of the interval.
DUCKDB_MACROS = """
CREATE MACRO gaps_of(t) AS list_transform(range(1, len(t)), lambda i: (t[i + 1] - t[i]) / (t[-1] - t[1]));
CREATE MACRO spread_of(g) AS
    CASE WHEN len(g) > 1 THEN 1 + list_sum(list_transform(g, lambda x: -x * ln(x))) / ln(len(g)) ELSE 1 END;
CREATE MACRO persistence_of(t, span) AS CASE WHEN list_count(t) > 0 THEN
    (list_max(t) - list_min(t) + 1) / (span + 1) * log10(list_count(t) + 1) * spread_of(gaps_of(list_sort(list_distinct(t))))
    ELSE 0 END;
"""


class Relation(NamedTuple):
    sql: str
    columns: dict[str, str]  # The type of each column, by the text that names it.


def both(ours, theirs):
    return f"«{ours}¦{theirs}»"


def versions(text):
    """Our query, and DuckDB's."""
    texts = []
    for side in (1, 2):
        version = text
        while "«" in version:
            version = re.sub("«([^«¦»]*)¦([^«¦»]*)»", rf"\{side}", version)
        texts.append(version)
    return texts


def whole(number):
    """A float as a whole number, cut where no simple fraction falls."""
    return f"CAST(floor(({number}) * 997 + 0.3183) AS BIGINT)"


class Generator:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.used = set()

    def pick(self, *choices):
        return self.random.choice(choices)

    def chance(self, share):
        return self.random.random() < share

    def alias(self):
        """Aliases come in no alphabetical order, since DataFusion sorts them."""
        name = f"{self.pick(*'kmqz')}{len(self.used)}"
        self.used.add(name)
        return name

    def column(self, columns, kind):
        names = [name for name, own in columns.items() if own == kind]
        return self.pick(*names) if names else None

    def value(self, columns, kind, depth=1):
        column = self.column(columns, kind)
        if column is None or self.chance(0.1):
            return self.constant(kind)
        if depth == 0 or self.chance(0.65):
            return column
        one, other = self.value(columns, kind, depth - 1), self.value(columns, kind, depth - 1)
        forms = [
            f"coalesce({column}, {other})",
            f"nullif({column}, {other})",
            f"CASE WHEN {self.condition(columns, 0)} THEN {one} ELSE {other} END",
        ]
        if kind == "int":
            forms += [f"({one} + {other})", f"({column} - {other})", f"({column} % {self.pick(2, 3, 7)})"]
        else:
            forms += [f"({column} || {self.value(columns, 'int', 0)} + 1)", f"substr({column}, 1, 1)"]
        return self.pick(*forms)

    def constant(self, kind):
        if kind == "int":
            return f"CAST({self.pick(0, 1, 1, 2, 3, 5, 20)} AS BIGINT)" if self.chance(0.5) else str(self.pick(1, 2, 9))
        return self.pick("'a'", "'b'", "'a->b'", "'b->c'", "'c'")

    def condition(self, columns, depth=2):
        if depth and self.chance(0.35):
            parts = [self.condition(columns, depth - 1) for _ in range(2)]
            return self.pick("{} AND {}", "{} OR {}", "({} OR {})", "NOT ({} AND {})").format(*parts)
        name = self.pick(*columns)
        kind = columns[name]
        other = self.value(columns, kind, min(depth, 1)) if self.chance(0.4) else self.constant(kind)
        forms = [f"{name} {self.pick('=', '<>', '<', '<=', '>', '>=')} {other}"] * 4 + [
            f"{name} IS {self.pick('', 'NOT ')}NULL",
            f"{name} IS {self.pick('', 'NOT ')}DISTINCT FROM {other}",
            f"{name} {self.pick('', 'NOT ')}IN ({self.constant(kind)}, {other}{self.pick('', '', ', NULL')})",
            f"{name} BETWEEN {self.constant(kind)} AND {self.constant(kind)}",
        ]
        if kind == "int":
            quotient = f"{self.value(columns, kind, 0)} {both('/', '//')} {name}"
            forms += [f"({name} <> 0 AND {quotient} < 3)", f"({name} = 0 OR {quotient} > 0)"]
        return self.pick(*forms)

    def order(self, names):
        keys = self.random.sample(list(names), len(names))
        return ", ".join(f"{key} {self.pick('ASC', 'DESC')} NULLS {self.pick('FIRST', 'LAST')}" for key in keys)

    def cut(self, names):
        rows, skipped = self.pick(1, 3, 10), self.pick(1, 5)
        return f"ORDER BY {self.order(names)} " + self.pick(
            f"LIMIT {rows}", f"LIMIT {rows} OFFSET {skipped}", f"OFFSET {skipped}"
        )

    def stream(self):
        """Some edges, and what DuckDB calls them."""
        number = self.pick(1, 2)
        synthetic = f"synthetic_edges(rows => {number * 15}, nodes => 4)"
        return self.pick(
            f"'{self.pick('jan', 'feb')}/trips.parquet'",
            f"month{number}",
            both(f"read_edges('{('jan', 'feb')[number - 1]}/trips.csv', time_unit => 'number')", f"month{number}"),
            both(
                f"(SELECT seq * 3 % 31 ts, 'n' || src src, 'n' || dst dst, seq FROM {synthetic})", f"synthetic{number}"
            ),
        )

    def edges(self, depth):
        """The first argument of a table function. Its `seq` is unique."""
        stream, columns = self.stream(), {"ts": "int", "src": "text", "dst": "text", "seq": "int"}
        if self.chance(0.5):
            return stream
        rows = f"SELECT ts, src, dst, seq FROM {stream} AS e"
        forms = [
            lambda: f"{rows} WHERE {self.condition(columns)}",
            lambda: f"{rows} {self.cut(columns)}",
            lambda: f"{rows} WHERE src IN (SELECT dst FROM {self.stream()} AS f WHERE ts < 9)",
            lambda: f"SELECT ts, src, coalesce(lag(dst) OVER (ORDER BY seq), 'a') dst, seq FROM {stream} AS e",
            lambda: f"{rows} UNION ALL SELECT ts + 3, dst, src, seq + 1000 FROM {self.stream()} AS f",
            lambda: f"SELECT min(ts) ts, src, dst, min(seq) seq FROM {stream} AS e GROUP BY src, dst, ts % 3",
            lambda: f"SELECT e.ts, e.src, f.dst, seq FROM {stream} AS e JOIN {self.stream()} AS f USING (seq)",
        ]
        if depth:
            forms.append(
                lambda: f"{rows} WHERE {self.subquery_condition({'e.' + n: k for n, k in columns.items()}, 0)}"
            )
        return f"({self.pick(*forms)()})"

    def mining(self, depth):
        """The arguments of a call, and for DuckDB its occurrences and the length of its interval."""
        edges, duration = self.edges(depth), self.pick(None, None, 0, 2, 4)
        since, until = self.pick(None, None, None, 5), self.pick(None, None, None, 25)
        arguments = edges + "".join(f", {name} => {end}" for name, end in (("since", since), ("until", until)) if end)
        rows = f"(SELECT * FROM {edges} AS e WHERE ts BETWEEN {since or -99} AND {until or 99})"
        occurrences = f"SELECT src || '->' || dst snippet, ts, 1 size FROM {rows}"
        if duration is not None:
            arguments += f", max_size => 2, max_duration => {duration}"
            occurrences += f""" UNION ALL SELECT x.src || '->' || x.dst || '; ' || y.src || '->' || y.dst, y.ts, 2
                FROM {rows} x, {rows} y WHERE (x.ts < y.ts OR x.ts = y.ts AND x.seq < y.seq) AND y.ts - x.ts <= {duration}
                AND (x.src IN (y.src, y.dst) OR x.dst IN (y.src, y.dst))"""
        return (
            arguments,
            f"({occurrences})",
            f"(SELECT {until or 'max(ts)'} - {since or 'min(ts)'} FROM {rows} GROUP BY ())",
        )

    def table_function(self, depth):
        arguments, occurrences, span = self.mining(depth)
        snippets = both(f"snippets({arguments})", occurrences)
        columns = {"snippet": "text", "ts": "int", "size": "int"}
        form = self.pick("list", "table", "table", "group", "anomalies")
        if form == "list":
            return self.select(f"{snippets} AS e", columns)
        if form == "group":
            where = (
                f"WHERE {self.condition(self.pick(columns, {'snippet': 'text', 'size': 'int'}))}"
                if self.chance(0.6)
                else ""
            )
            p, keys = (
                whole(both("persistence(ts)", f"persistence_of(list(ts), {span})")),
                self.pick("snippet", "snippet, size"),
            )
            items = f"snippet s, {p} a, {self.pick('count(*)', 'max(ts)', 'sum(ts)')} n"
            return Relation(
                f"SELECT {items} FROM {snippets} AS e {where} GROUP BY {keys}", {"s": "text", "a": "int", "n": "int"}
            )
        if form == "anomalies":
            edges = self.edges(depth)
            running = "count(*) OVER (PARTITION BY src, dst ORDER BY ts, seq) frequency"
            scored = both(
                f"anomalies({edges}, method => 'freq')",
                f"(SELECT *, src || '->' || dst snippet, {running} FROM {edges} AS e)",
            )
            return self.select(f"{scored} AS e", {"snippet": "text", "ts": "int", "frequency": "int", "dst": "text"})
        theirs = f"""(SELECT snippet, size, count(*) frequency, count(DISTINCT ts) - 1 gaps, min(ts) first_ts, max(ts) last_ts,
            persistence_of(list(ts), {span}) p FROM {occurrences} GROUP BY ALL)"""
        columns = {"snippet": "text"} | dict.fromkeys(
            ["size", "frequency", "gaps", "first_ts", "last_ts", whole("p")], "int"
        )
        return self.select(f"{both(f'persistence_table({arguments})', theirs)} AS e", columns)

    def items(self, make):
        """A select list of one to four columns with the usual names."""
        pool = [(name, kind) for kind, names in NAMES.items() for name in names]
        columns = dict(self.random.sample(pool, self.pick(1, 2, 2, 3, 4)))
        return ", ".join(f"{make(kind)} AS {name}" for name, kind in columns.items()), columns

    def select(self, source, columns, where=None):
        items, own = self.items(lambda kind: self.value(columns, kind))
        where = where or (self.condition(columns) if self.chance(0.4) else None)
        sql = f"SELECT {'DISTINCT ' * self.chance(0.1)}{items} FROM {source}" + (f" WHERE {where}" if where else "")
        return Relation(f"{sql} {self.cut(own)}" if self.chance(0.15) else sql, own)

    def source(self, depth):
        """A subquery with its alias, and its columns with that alias."""
        relation, alias = self.relation(depth), self.alias()
        return f"({relation.sql}) AS {alias}", {f"{alias}.{name}": kind for name, kind in relation.columns.items()}

    def join(self, depth):
        source, columns = self.source(depth)
        visible = {name.split(".")[1]: kind for name, kind in columns.items()}
        by_name = self.chance(0.6)
        for _ in range(self.pick(1, 1, 2) if depth == 0 else 1):
            other, theirs = self.source(depth)
            names = {name.split(".")[1]: kind for name, kind in theirs.items()}
            kind, shared = self.pick("JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"), [n for n in names if n in visible]
            if by_name and shared:
                natural = self.chance(0.3)
                source += f" NATURAL {kind} {other}" if natural else f" {kind} {other} USING ({', '.join(shared)})"
                visible |= names
            else:
                key = self.pick(*theirs)
                on = f"{self.column(columns, theirs[key]) or self.constant(theirs[key])} = {key}"
                source += f" {kind} {other} ON {on}" + (
                    f" AND ({self.condition(columns | theirs, 1)})" if self.chance(0.3) else ""
                )
                by_name, visible = False, {}
            columns |= theirs
        if by_name and self.chance(0.4):
            return Relation(f"SELECT {', '.join(visible)} FROM (SELECT * FROM {source}) AS {self.alias()}", visible)
        return self.select(source, columns | visible)

    def set_operation(self, depth):
        left = self.relation(depth)
        source, columns = self.source(depth)
        right = ", ".join(f"{self.value(columns, kind, 0)} AS {name}" for name, kind in left.columns.items())
        if self.chance(0.4):
            alias = self.alias()
            right, source = "*", f"({left.sql}) AS {alias} WHERE {self.condition(left.columns)}"
        operator = self.pick("UNION", "EXCEPT", "INTERSECT") + self.pick("", " ALL")
        return Relation(f"({left.sql}) {operator} (SELECT {right} FROM {source})", left.columns)

    def aggregate(self, columns, kind):
        value = self.column(columns, kind) or self.constant(kind)
        forms = [f"min({value})", f"max({value})"]
        if kind == "int":
            forms += ["count(*)", f"sum({value})", f"count(DISTINCT {self.pick(*columns)})"]
        return self.pick(*forms)

    def persistence(self, source, columns, over=""):
        ts = self.column(columns, "int")
        theirs = f"persistence_of(list({ts}) {over}, (SELECT max({ts}) - min({ts}) FROM {source}))"
        # The sum keeps a `ts` that comes from `snippets` from bringing that call's interval.
        return whole(both(f"persistence({ts} + 0) {over}", theirs)) if ts else "1"

    def grouping(self, depth):
        source, columns = self.source(depth)
        key = self.pick(None, *columns)

        def make(kind):
            if key and columns[key] == kind and self.chance(0.5):
                return key
            if kind == "int" and self.chance(0.3):
                return self.persistence(source, columns)
            return self.aggregate(columns, kind) + (
                f" FILTER (WHERE {self.condition(columns, 1)})" if self.chance(0.2) else ""
            )

        items, own = self.items(make)
        having = f" HAVING count(*) > {self.pick(0, 1, 2)}" if self.chance(0.3) or not key else ""
        return Relation(f"SELECT {items} FROM {source}" + (f" GROUP BY {key}" if key else "") + having, own)

    def window(self, depth):
        """Rows that tie in the order are equal in every column, so it does not matter which gets which value."""
        source, columns = self.source(depth)
        partition = f"PARTITION BY {self.pick(*columns)} " if self.chance(0.6) else ""
        order = f"{partition}ORDER BY {self.order(columns)}"
        frame = self.pick(
            "", "ROWS 2 PRECEDING", "ROWS BETWEEN 1 PRECEDING AND 2 FOLLOWING", "ROWS UNBOUNDED PRECEDING"
        )
        number = self.column(columns, "int") or "1"
        call = self.pick(
            f"{self.pick('row_number', 'rank', 'dense_rank')}() OVER ({order})",
            f"{self.pick('lag', 'lead')}({number}) OVER ({order})",
            f"{self.pick('sum', 'min', 'count')}({number}) OVER ({order} {frame})",
            self.persistence(source, columns, f"OVER ({order} {frame})"),
            self.persistence(source, columns, f"OVER ({partition})"),
        )
        kept = {name: kind for name, kind in columns.items() if not name.endswith(".n")}
        items = ", ".join([*kept, f"CAST({call} AS BIGINT) AS n"])
        return Relation(
            f"SELECT {items} FROM {source}", {name.split(".")[1]: kind for name, kind in kept.items()} | {"n": "int"}
        )

    def correlation(self, outer, inner):
        name = self.pick(*inner)
        match = self.column(outer, inner[name])
        return f" WHERE {name} = {match}" if match and self.chance(0.6) else ""

    def scalar_subquery(self, outer, kind, depth):
        source, inner = self.source(depth)
        call, ts = self.aggregate(inner, kind), self.column(inner, "int")
        if kind == "int" and ts and self.chance(0.3):
            call = whole(both(f"persistence({ts} + 0)", f"persistence_of(list({ts}), max({ts}) - min({ts}))"))
        return f"(SELECT {call} FROM {source}{self.correlation(outer, inner)})"

    def subquery_condition(self, outer, depth):
        name, negated = self.pick(*outer), self.pick("", "", "NOT ")
        form = self.pick("in", "exists", "scalar")
        if form == "scalar":
            return f"{name} {self.pick('=', '<', '>=')} {self.scalar_subquery(outer, outer[name], depth)}"
        source, inner = self.source(depth)
        if form == "in":
            return f"{name} {negated}IN (SELECT {self.value(inner, outer[name], 0)} FROM {source})"
        return f"{negated}EXISTS (SELECT 1 FROM {source}{self.correlation(outer, inner)})"

    def with_subqueries(self, depth):
        source, columns = self.source(depth)
        if self.chance(0.4):
            items, own = self.items(
                lambda kind: self.scalar_subquery(columns, kind, 0) if self.chance(0.6) else self.value(columns, kind)
            )
            return Relation(f"SELECT {items} FROM {source}", own)
        conditions = [self.subquery_condition(columns, 0) for _ in range(self.pick(1, 1, 2))]
        return self.select(source, columns, self.pick(" AND ", " AND ", " OR ").join(conditions))

    def common_table(self, depth):
        relation, name, (one, other) = self.relation(depth), self.alias(), (self.alias(), self.alias())
        key = self.pick(*relation.columns)
        source = f"{name} {one} JOIN (SELECT * FROM {name} {self.cut(relation.columns)}) {other} ON {one}.{key} = {other}.{key}"
        columns = {f"{alias}.{column}": kind for alias in (one, other) for column, kind in relation.columns.items()}
        body = self.select(source, columns)
        return Relation(f"WITH {name} AS ({relation.sql}) {body.sql}", body.columns)

    def relation(self, depth):
        if depth == 0:
            return self.table_function(self.chance(0.1))
        forms = [
            self.join,
            self.join,
            self.set_operation,
            self.grouping,
            self.window,
            self.with_subqueries,
            self.with_subqueries,
        ]
        return self.pick(*forms, self.common_table, lambda below: self.select(*self.source(below)))(
            self.random.randrange(depth)
        )


def query(seed):
    """Our text and DuckDB's for one seed."""
    generator = Generator(seed)
    return versions(generator.relation(generator.pick(0, 1, 1, 2, 2, 3)).sql)

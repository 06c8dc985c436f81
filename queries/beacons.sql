-- Who calls home like clockwork, and how often? S is 2 for perfectly even gaps. The typical gap is
-- the median, in seconds if ts is a timestamp.
--   perennial -t edges=conn.log -f queries/beacons.sql
WITH regular AS (
  SELECT * FROM persistence_table(edges, beta => 0.2, gamma => 10)
  WHERE gaps >= 10 AND s > 1.95
  ORDER BY p DESC, snippet
  LIMIT 20
), calls AS (
  SELECT DISTINCT snippet, ts FROM snippets(edges) WHERE snippet IN (SELECT snippet FROM regular)
), typical AS (
  SELECT snippet, median(gap) AS typical_gap
  FROM (SELECT snippet, elapsed(lag(ts) OVER (PARTITION BY snippet ORDER BY ts), ts) AS gap FROM calls)
  GROUP BY snippet
)
SELECT snippet, frequency, typical_gap, w, s, p
FROM regular JOIN typical USING (snippet)
ORDER BY p DESC, snippet;

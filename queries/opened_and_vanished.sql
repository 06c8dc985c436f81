-- Which routes began or ended in mid-stream? The silence before or after a route is measured in its
-- own mean gaps: ten of them are hardly chance.
WITH routes AS (
  SELECT snippet, frequency, first_ts, last_ts, gaps,
         elapsed(first_ts, last_ts) / nullif(gaps, 0) AS mean_gap,
         elapsed(min(first_ts) OVER (), first_ts) AS silence_before,
         elapsed(last_ts, max(last_ts) OVER ()) AS silence_after
  FROM persistence_table(edges)
)
SELECT snippet,
       CASE WHEN silence_after < 10 * mean_gap THEN 'opened'
            WHEN silence_before < 10 * mean_gap THEN 'vanished'
            ELSE 'came and went' END AS change,
       frequency, first_ts, last_ts
FROM routes
WHERE gaps >= 10 AND greatest(silence_before, silence_after) >= 10 * mean_gap
ORDER BY frequency DESC, snippet
LIMIT 20;

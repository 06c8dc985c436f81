-- What is rare, but regular and lasting, such as a nightly trip?
WITH judged AS (
  SELECT *, pvf_score(frequency, p) OVER () AS score, pvf_region(frequency, p) OVER () AS region
  FROM persistence_table(edges, beta => 0.5, gamma => 3)
)
SELECT snippet, frequency, first_ts, last_ts, p, score, region
FROM judged
WHERE region = 'subtle'
ORDER BY score DESC, snippet
LIMIT 20;

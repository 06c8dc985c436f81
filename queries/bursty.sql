-- What is frequent but short-lived, such as a flood or a new station?
WITH judged AS (
  SELECT *, pvf_score(frequency, p) OVER () AS score, pvf_region(frequency, p) OVER () AS region
  FROM persistence_table(edges, beta => 0.5, gamma => 3)
)
SELECT snippet, frequency, first_ts, last_ts, p, score, region
FROM judged
WHERE region = 'bursty'
ORDER BY score, snippet
LIMIT 20;

-- The cookbook's questions that join the catalogue, which the lake does not have. Copy it out with psql:
--   \copy (SELECT name, severity, sentence FROM audit.actions) TO 'actions.csv' CSV HEADER
-- Then make the view, in DuckDB or in Spark:
--   CREATE TEMPORARY VIEW actions AS SELECT * FROM 'actions.csv'
--   CREATE TEMPORARY VIEW actions USING csv OPTIONS (path 'actions.csv', header true, escape '"')

-- Joining the catalogue
SELECT e.action, count(*) AS events, a.severity, a.sentence
FROM business_events e LEFT JOIN actions a ON a.name = e.action
WHERE e.target_type = 'RECORD' AND e.target_id = 'urn:example:case:1001'
GROUP BY e.action, a.severity, a.sentence ORDER BY e.action;

-- Joining the catalogue
SELECT service, action, count(*) AS events FROM business_events e
WHERE NOT EXISTS (SELECT 1 FROM actions a WHERE a.name = e.action)
GROUP BY 1, 2 ORDER BY 1, 2;

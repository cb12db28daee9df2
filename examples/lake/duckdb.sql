-- Sets DuckDB up for the lake at AUDITSINK_LAKE_URL: duckdb -init examples/lake/duckdb.sql
SET autoinstall_known_extensions = false;
LOAD iceberg;
SET timezone = 'UTC';

CREATE TEMPORARY VIEW events AS SELECT * FROM iceberg_scan(getenv('AUDITSINK_LAKE_URL'));
CREATE TEMPORARY VIEW business_events AS SELECT * FROM events WHERE origin <> 'auditsink' AND NOT voided;

-- These are functions of Spark, so that the same queries run in both.
CREATE TEMPORARY MACRO from_utc_timestamp(t, zone) AS timezone(zone, t);
CREATE TEMPORARY MACRO explode(list) AS unnest(list);

-- +goose Up

-- ANALYZE copies sample values into the planner's statistics, where they would outlive a redaction.
-- Statistics that no plan needs are turned off here. Those of the partitions of audit.events stay,
-- since searches by detail and by attribute are planned by them, and are gathered again after each
-- redaction.

-- A table's lock is given up before Postgres would look for a deadlock with a running instance.
SET LOCAL lock_timeout = '700ms';

ALTER TABLE audit.amendments ADD analyzed boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN audit.amendments.analyzed IS 'False until the planner''s statistics of its event''s month were gathered again.';
CREATE INDEX amendments_to_analyze ON audit.amendments (amended_by) WHERE NOT analyzed;

-- The salt and the fingerprint count as erasable, because a guess could be checked against them.
-- The planner takes no statistics from a partial index, nor from a partitioned table for a search.
-- +goose StatementBegin
CREATE FUNCTION audit.needless_statistics() RETURNS TABLE (relation regclass, of_table regclass, attnum smallint, attname name, gathered boolean, enabled boolean)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT c.oid, coalesce(i.indrelid, c.oid), a.attnum, a.attname,
           EXISTS (SELECT FROM pg_stats s WHERE s.schemaname = 'audit' AND s.tablename = c.relname AND s.attname = a.attname),
           a.attstattarget IS DISTINCT FROM 0
    FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 LEFT JOIN pg_index i ON i.indexrelid = c.oid
    WHERE c.relnamespace = 'audit'::regnamespace AND CASE
        WHEN c.relname IN ('events', 'loaded_events') THEN a.attname IN ('source_meta', 'target_meta', 'detail', 'extra', 'message', 'salt', 'erasures')
        WHEN c.relname = 'dead_letters' THEN a.attname IN ('key', 'headers', 'value')
        WHEN c.relname = 'outbox' THEN a.attname = 'request'
        WHEN c.relname = 'event_ids' THEN a.attname = 'fingerprint'
        ELSE c.relkind = 'i' AND i.indpred IS NOT NULL AND i.indkey[a.attnum - 1] = 0
             AND i.indrelid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = 'audit.events'::regclass) END
$$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.needless_statistics IS 'The columns and index expressions that can hold an erasable value, and whose statistics no plan needs.';

-- With a target of 0, ANALYZE leaves old statistics for good, and only a superuser may delete
-- them. So where they cannot be deleted they stay on, and ANALYZE replaces them.
-- +goose StatementBegin
CREATE FUNCTION audit.limit_statistics(limited regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    n record;
BEGIN
    FOR n IN SELECT * FROM audit.needless_statistics() WHERE of_table = limited AND (gathered OR enabled) LOOP
        CONTINUE WHEN n.gathered AND NOT has_table_privilege('pg_statistic', 'DELETE');
        IF n.relation = n.of_table THEN
            EXECUTE format('ALTER TABLE ONLY %s ALTER %I SET STATISTICS 0', n.relation, n.attname);
        ELSE
            EXECUTE format('ALTER INDEX %s ALTER %s SET STATISTICS 0', n.relation, n.attnum);
        END IF;
        IF n.gathered THEN
            DELETE FROM pg_statistic WHERE starelid = n.relation AND staattnum = n.attnum;
        END IF;
    END LOOP;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.limit_statistics IS 'Turns off the needless statistics of a table and its indexes, and deletes them if the caller may.';

-- An owner who is no superuser removes a column's statistics by giving it the type that it has,
-- which rewrites nothing. On audit.events that would build indexes again, so it is not done there.
-- +goose StatementBegin
DO $$
DECLARE
    n record;
BEGIN
    FOR n IN SELECT s.relation, s.attname, format_type(a.atttypid, a.atttypmod) AS type
             FROM audit.needless_statistics() s JOIN pg_attribute a ON a.attrelid = s.relation AND a.attnum = s.attnum
             WHERE gathered AND relation = of_table AND relation <> 'audit.events'::regclass AND NOT has_table_privilege('pg_statistic', 'DELETE')
    LOOP
        BEGIN
            EXECUTE format('ALTER TABLE %s ALTER %I TYPE %s', n.relation, n.attname, n.type);
        EXCEPTION WHEN feature_not_supported THEN
            NULL; -- A view or a publication uses the column. audit.stale_statistics reports it.
        END;
    END LOOP;
    PERFORM audit.limit_statistics(of_table) FROM (SELECT DISTINCT of_table FROM audit.needless_statistics()) tables;
END $$;
-- +goose StatementEnd

-- These four only serve as the pattern for new partitions, which do not copy the target.
DROP STATISTICS IF EXISTS audit.events_target_customer, audit.events_source_customer, audit.events_target_account, audit.events_source_account;
CREATE STATISTICS audit.events_target_customer ON (target_meta ->> 'CUSTOMER_ID') FROM audit.events;
CREATE STATISTICS audit.events_source_customer ON (source_meta ->> 'CUSTOMER_ID') FROM audit.events;
CREATE STATISTICS audit.events_target_account  ON (target_meta ->> 'ACCOUNT_ID')  FROM audit.events;
CREATE STATISTICS audit.events_source_account  ON (source_meta ->> 'ACCOUNT_ID')  FROM audit.events;
ALTER STATISTICS audit.events_target_customer SET STATISTICS 0;
ALTER STATISTICS audit.events_source_customer SET STATISTICS 0;
ALTER STATISTICS audit.events_target_account  SET STATISTICS 0;
ALTER STATISTICS audit.events_source_account  SET STATISTICS 0;

-- Postgres's own record of the last ANALYZE counts beside the flag, which anyone with the right
-- can set. The record alone would not do, as it gives the end of an ANALYZE that may have taken
-- its sample before the redaction.
--
-- ANALYZE replaces nothing if its sample has no row of a table or a partial index, or if a
-- column's target is 0. Such statistics are stuck until a superuser deletes them.
-- +goose StatementBegin
CREATE FUNCTION audit.stale_statistics() RETURNS TABLE (amended_by uuid, relation text, stuck boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
BEGIN
    PERFORM audit.check_caller('audit.stale_statistics');
    RETURN QUERY
    WITH erasures AS MATERIALIZED (
        SELECT m.amended_by, m.applied_at, m.analyzed, to_regclass('audit.events_' || to_char(i.event_time, 'YYYY_MM')) AS month
        FROM audit.amendments m LEFT JOIN audit.event_ids i USING (event_id) WHERE m.fields <> '{}' OR m.record_id IS NOT NULL
    ), needless AS MATERIALIZED (
        SELECT n.relation, n.of_table, NOT n.enabled OR c.reltuples <= 0 AS stuck
        FROM audit.needless_statistics() n JOIN pg_class c ON c.oid = n.relation WHERE n.gathered
    ), shared AS (
        SELECT n.of_table FROM needless n WHERE n.relation = n.of_table
        UNION SELECT 'audit.events'::regclass FROM pg_stats_ext_exprs WHERE schemaname = 'audit' AND tablename = 'events' AND null_frac IS NOT NULL
    ), sampled AS (
        SELECT e.*, e.month AS of_table FROM erasures e WHERE e.month IS NOT NULL
        UNION ALL SELECT e.*, s.of_table FROM erasures e, shared s
    )
    SELECT s.amended_by, s.of_table::text, false FROM sampled s
    WHERE NOT s.analyzed OR (greatest(pg_stat_get_last_analyze_time(s.of_table), pg_stat_get_last_autoanalyze_time(s.of_table)) > s.applied_at) IS NOT TRUE
    UNION SELECT s.amended_by, n.relation::text, true FROM sampled s JOIN needless n USING (of_table) WHERE n.stuck
    UNION SELECT s.amended_by, s.of_table::text, true FROM sampled s WHERE s.of_table IN (
        SELECT a.attrelid FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attstattarget = 0
        WHERE c.relnamespace = 'audit'::regnamespace AND c.relispartition
          AND a.attname IN (SELECT n.attname FROM audit.needless_statistics() n WHERE n.relation = 'audit.events'::regclass)
          AND EXISTS (SELECT FROM pg_stats p WHERE p.schemaname = 'audit' AND p.tablename = c.relname AND p.attname = a.attname));
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.stale_statistics IS 'For each erasure, the tables and indexes whose statistics may still hold what it removed.';

-- +goose StatementBegin
CREATE FUNCTION audit.refresh_statistics() RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    committed uuid[];
    stale     regclass;
BEGIN
    PERFORM audit.check_caller('audit.refresh_statistics');
    PERFORM pg_advisory_xact_lock(hashtext('audit.refresh_statistics'));
    committed := ARRAY(SELECT amended_by FROM audit.amendments WHERE NOT analyzed);
    FOR stale IN SELECT DISTINCT coalesce(i.indrelid, s.relation::regclass)
                 FROM audit.stale_statistics() s LEFT JOIN pg_index i ON i.indexrelid = s.relation::regclass
    LOOP
        EXECUTE format('ANALYZE %s', stale);
        PERFORM audit.limit_statistics(stale);
        -- The indexes keep an erased value until its row is vacuumed. No function can vacuum, and by
        -- default autovacuum would never come back to an old partition for a few rows.
        IF (SELECT relispartition AND relkind = 'r' FROM pg_class WHERE oid = stale) THEN
            EXECUTE format('ALTER TABLE %s SET (autovacuum_vacuum_threshold = 0, autovacuum_vacuum_scale_factor = 0, vacuum_index_cleanup = on)', stale);
        END IF;
    END LOOP;
    UPDATE audit.amendments SET analyzed = true WHERE amended_by = ANY (committed);
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.refresh_statistics IS 'Gathers the statistics that audit.stale_statistics names again, and has autovacuum clean those partitions.';

REVOKE ALL ON FUNCTION audit.needless_statistics, audit.limit_statistics, audit.stale_statistics, audit.refresh_statistics FROM PUBLIC;

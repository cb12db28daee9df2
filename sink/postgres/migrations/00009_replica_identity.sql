-- +goose Up

-- Postgres refuses to update a published table that has no replica identity, and
-- audit.events has no key. A unique index would slow every insert, and would take
-- hours to build on a large log. FULL changes only the catalogue, and costs an insert
-- nothing. Its price is that under wal_level = logical a redaction writes the old
-- row to the WAL; docs/security.md tells the owner how to avoid that with a key.

-- No partition is made between the new function and the loop below.
SELECT pg_advisory_xact_lock(hashtext('audit.ensure_partition'));

-- A partition does not inherit the replica identity. The rest is as in migration 1,
-- which gives the reasons.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.ensure_partition(moment timestamptz) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
DECLARE
    since  timestamptz := date_trunc('month', moment);
    part   text        := 'events_' || to_char(since, 'YYYY_MM');
    holder text;
BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('audit.ensure_partition'));
    IF EXISTS (SELECT FROM pg_class WHERE relnamespace = 'audit'::regnamespace AND relname = part) THEN
        RETURN;
    END IF;
    EXECUTE format('CREATE TABLE audit.%I (LIKE audit.events INCLUDING DEFAULTS INCLUDING CONSTRAINTS INCLUDING STATISTICS INCLUDING COMMENTS)', part);
    FOR holder IN
        SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_class, aclexplode(relacl)
        WHERE relnamespace = 'audit'::regnamespace AND relname = part AND grantee <> relowner
    LOOP
        EXECUTE format('REVOKE INSERT, UPDATE, DELETE, TRUNCATE, REFERENCES, TRIGGER ON audit.%I FROM %s', part, holder);
    END LOOP;
    EXECUTE format('ALTER TABLE audit.events ATTACH PARTITION audit.%I FOR VALUES FROM (%L) TO (%L)',
                   part, since, since + interval '1 month');
    -- The partition has a primary key only if the owner has given audit.events one.
    IF NOT EXISTS (SELECT FROM pg_index WHERE indrelid = format('audit.%I', part)::regclass AND indisprimary) THEN
        EXECUTE format('ALTER TABLE audit.%I REPLICA IDENTITY FULL', part);
    END IF;
    EXECUTE format('COMMENT ON TABLE audit.%I IS %L', part, 'One month of audit.events, in UTC.');
END $$;
-- +goose StatementEnd

-- An identity that the owner has chosen stays. The tables are locked in the order in
-- which a redaction locks them, so that the two cannot deadlock.
-- +goose StatementBegin
DO $$
DECLARE
    keyless regclass;
BEGIN
    FOR keyless IN
        SELECT c.oid FROM pg_class c LEFT JOIN pg_partition_tree('audit.events') tree ON tree.relid = c.oid
        WHERE (tree.relid IS NOT NULL OR c.oid = 'audit.redaction_key'::regclass) AND c.relkind IN ('r', 'p') AND c.relreplident <> 'f'
          AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND (indisreplident OR indisprimary AND c.relreplident = 'd'))
        ORDER BY tree.level NULLS LAST, c.oid
    LOOP
        EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', keyless);
    END LOOP;
END $$;
-- +goose StatementEnd

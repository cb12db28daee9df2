-- +goose Up

CREATE TABLE audit.grants (
    role_name text COLLATE "C" CONSTRAINT grants_pkey PRIMARY KEY,
    duty      text COLLATE "C" NOT NULL
);
COMMENT ON TABLE  audit.grants IS 'The roles whose rights in this schema auditsink sets, anew after each migration.';
COMMENT ON COLUMN audit.grants.role_name IS 'A role of the cluster.';
COMMENT ON COLUMN audit.grants.duty IS 'What it is for, such as writer or analyst.';

-- The owner's default privileges must not open a new partition to changes that
-- audit.events itself refuses. A right to read stays, for backups.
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
    EXECUTE format('CREATE TABLE audit.%I (LIKE audit.events INCLUDING DEFAULTS INCLUDING CONSTRAINTS INCLUDING COMMENTS)', part);
    FOR holder IN
        SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_class, aclexplode(relacl)
        WHERE relnamespace = 'audit'::regnamespace AND relname = part AND grantee <> relowner
    LOOP
        EXECUTE format('REVOKE INSERT, UPDATE, DELETE, TRUNCATE, REFERENCES, TRIGGER ON audit.%I FROM %s', part, holder);
    END LOOP;
    EXECUTE format('ALTER TABLE audit.events ATTACH PARTITION audit.%I FOR VALUES FROM (%L) TO (%L)',
                   part, since, since + interval '1 month');
    EXECUTE format('COMMENT ON TABLE audit.%I IS %L', part, 'One month of audit.events, in UTC.');
END $$;
-- +goose StatementEnd

-- +goose Up

CREATE TABLE audit.count_kinds (
    kind_id     integer CONSTRAINT count_kinds_pkey PRIMARY KEY,
    source_type text COLLATE "C",
    action      text COLLATE "C",
    target_type text COLLATE "C",
    service     text COLLATE "C",
    category    text COLLATE "C",
    severity    text COLLATE "C",
    outcome     text COLLATE "C",
    origin      text COLLATE "C"
);
COMMENT ON TABLE  audit.count_kinds IS 'The combinations of values by which audit.counts tells events apart. None can be erased.';
COMMENT ON COLUMN audit.count_kinds.kind_id IS 'From 1. Once the table is full, further kinds are counted together as 0.';
COMMENT ON COLUMN audit.count_kinds.source_type IS 'As in audit.events.';
COMMENT ON COLUMN audit.count_kinds.action IS 'As in audit.events.';
COMMENT ON COLUMN audit.count_kinds.target_type IS 'As in audit.events.';
COMMENT ON COLUMN audit.count_kinds.service IS 'As in audit.events.';
COMMENT ON COLUMN audit.count_kinds.category IS 'As in audit.events.';
COMMENT ON COLUMN audit.count_kinds.severity IS 'As in audit.events.';
COMMENT ON COLUMN audit.count_kinds.outcome IS 'As in audit.events.';
COMMENT ON COLUMN audit.count_kinds.origin IS 'As in audit.events.';

-- A row for each kind would make nearly as many rows as a quiet log has events.
CREATE TABLE audit.counts (
    level    smallint      NOT NULL,
    since    timestamptz   NOT NULL,
    kinds    integer[]     NOT NULL,
    events   bigint[]      NOT NULL,
    earliest timestamptz[] NOT NULL,
    latest   timestamptz[] NOT NULL,
    CONSTRAINT counts_pkey PRIMARY KEY (level, since)
) WITH (toast_tuple_target = 8160);
COMMENT ON TABLE  audit.counts IS 'How many events each span of time has, by kind, but for those of audit.uncounted.';
COMMENT ON COLUMN audit.counts.level IS 'The span''s length: 0 for five minutes, 1 for an hour, 2 for a day and 3 for a month, in UTC.';
COMMENT ON COLUMN audit.counts.since IS 'The span''s start.';
COMMENT ON COLUMN audit.counts.kinds IS 'The kinds that occur in it; see audit.count_kinds.';
COMMENT ON COLUMN audit.counts.events IS 'How many events each has.';
COMMENT ON COLUMN audit.counts.earliest IS 'The time of the first event of each.';
COMMENT ON COLUMN audit.counts.latest IS 'The time of the last event of each.';

CREATE TABLE audit.uncounted (
    batch_id bigint  CONSTRAINT uncounted_pkey PRIMARY KEY,
    events   integer NOT NULL
);
COMMENT ON TABLE  audit.uncounted IS 'The batches whose events are still to be added to audit.counts. Readers count those themselves.';
COMMENT ON COLUMN audit.uncounted.batch_id IS 'See audit.batches.';
COMMENT ON COLUMN audit.uncounted.events IS 'How many events it has.';

CREATE TABLE audit.counting (
    only_row    boolean DEFAULT true CONSTRAINT counting_pkey PRIMARY KEY CONSTRAINT counting_one_row CHECK (only_row),
    version     integer NOT NULL,
    began_at    bigint  NOT NULL,
    first_batch bigint  NOT NULL
);
COMMENT ON TABLE  audit.counting IS 'How far back audit.counts reaches. If the row is deleted, an instance counts everything again.';
COMMENT ON COLUMN audit.counting.only_row IS 'Keeps the table to one row.';
COMMENT ON COLUMN audit.counting.version IS 'The format of audit.counts.';
COMMENT ON COLUMN audit.counting.began_at IS 'What first_batch was when counting began.';
COMMENT ON COLUMN audit.counting.first_batch IS 'Batches with a lower id are not counted yet. Readers use the counts once it is 0.';

-- A trigger notes the batches of instances of earlier versions too.
-- +goose StatementBegin
CREATE FUNCTION audit.note_uncounted() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_RELID <> 'audit.batches'::regclass THEN
        RAISE 'permission denied for function audit.note_uncounted' USING ERRCODE = 'insufficient_privilege';
    END IF;
    INSERT INTO audit.uncounted VALUES (NEW.batch_id, NEW.events) ON CONFLICT DO NOTHING;
    RETURN NULL;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.note_uncounted IS 'Adds a new batch to audit.uncounted.';
REVOKE ALL ON FUNCTION audit.note_uncounted FROM PUBLIC;
CREATE TRIGGER note_uncounted AFTER INSERT ON audit.batches FOR EACH ROW WHEN (NEW.events > 0) EXECUTE FUNCTION audit.note_uncounted();

-- +goose Up

CREATE TABLE audit.events (
    event_id          uuid        NOT NULL,
    event_time        timestamptz NOT NULL,
    ingested_at       timestamptz NOT NULL,
    source_type       text COLLATE "C" NOT NULL,
    source_id         text COLLATE "C",
    source_meta       jsonb       NOT NULL,
    action            text COLLATE "C" NOT NULL,
    target_type       text COLLATE "C" NOT NULL,
    target_id         text COLLATE "C",
    target_meta       jsonb       NOT NULL,
    detail            jsonb       NOT NULL,
    extra             jsonb       NOT NULL,
    service           text COLLATE "C",
    outcome           text COLLATE "C",
    result_code       text COLLATE "C",
    message           text,
    trace_id          text COLLATE "C",
    span_id           text COLLATE "C",
    category          text COLLATE "C",
    severity          text COLLATE "C",
    escaped           text[],
    original_event_id text COLLATE "C",
    kafka_topic       text COLLATE "C" NOT NULL,
    kafka_partition   integer     NOT NULL,
    kafka_offset      bigint      NOT NULL,
    schema_id         bigint,
    schema_guid       text COLLATE "C",
    batch_id          bigint      NOT NULL,
    origin            text COLLATE "C" NOT NULL DEFAULT 'unverified',
    corrected         boolean     NOT NULL DEFAULT false,
    voided            boolean     NOT NULL DEFAULT false,
    redacted          text[],
    salt              bytea,
    erasures          jsonb
) PARTITION BY RANGE (event_time);

-- Indexes are most of the cost of a write, so each must earn its place.
CREATE INDEX events_by_time   ON audit.events (event_time, event_id);
CREATE INDEX events_by_source ON audit.events (source_id, event_time) WHERE source_id IS NOT NULL;
CREATE INDEX events_by_target ON audit.events (target_id, event_time);
CREATE INDEX events_by_trace  ON audit.events (trace_id) WHERE trace_id IS NOT NULL;
CREATE INDEX events_by_batch  ON audit.events (batch_id);
-- The batch that fills the pending list also merges it, and every search scans
-- it. The default of 4 MB made for pauses of a third of a second.
CREATE INDEX events_by_detail ON audit.events USING gin (detail jsonb_path_ops) WITH (gin_pending_list_limit = 512);

-- The attributes by which the default catalogue ties entities together. An owner
-- can add the like for others; a GIN index over all attributes would cost far more.
CREATE INDEX events_by_target_customer ON audit.events ((target_meta ->> 'CUSTOMER_ID')) WHERE target_meta ->> 'CUSTOMER_ID' IS NOT NULL;
CREATE INDEX events_by_source_customer ON audit.events ((source_meta ->> 'CUSTOMER_ID')) WHERE source_meta ->> 'CUSTOMER_ID' IS NOT NULL;
CREATE INDEX events_by_target_account  ON audit.events ((target_meta ->> 'ACCOUNT_ID'))  WHERE target_meta ->> 'ACCOUNT_ID' IS NOT NULL;
CREATE INDEX events_by_source_account  ON audit.events ((source_meta ->> 'ACCOUNT_ID'))  WHERE source_meta ->> 'ACCOUNT_ID' IS NOT NULL;
-- The planner takes no statistics from a partial index, and would guess that
-- one customer has one event in a hundred.
CREATE STATISTICS audit.events_target_customer ON (target_meta ->> 'CUSTOMER_ID') FROM audit.events;
CREATE STATISTICS audit.events_source_customer ON (source_meta ->> 'CUSTOMER_ID') FROM audit.events;
CREATE STATISTICS audit.events_target_account  ON (target_meta ->> 'ACCOUNT_ID')  FROM audit.events;
CREATE STATISTICS audit.events_source_account  ON (source_meta ->> 'ACCOUNT_ID')  FROM audit.events;

COMMENT ON TABLE  audit.events IS 'Who did what, to which entity, when, with what result. Insert-only but for redactions, partitioned by month of event_time.';
COMMENT ON COLUMN audit.events.event_id IS 'Identifies the event for good. audit.event_ids keeps it unique.';
COMMENT ON COLUMN audit.events.event_time IS 'When it happened, by the producer''s clock.';
COMMENT ON COLUMN audit.events.ingested_at IS 'When auditsink accepted it.';
COMMENT ON COLUMN audit.events.source_type IS 'The kind of actor; see audit.source_types.';
COMMENT ON COLUMN audit.events.source_id IS 'The actor. Null for types that need no id.';
COMMENT ON COLUMN audit.events.source_meta IS 'Attributes of the actor, as an object of strings; see audit.attribute_keys.';
COMMENT ON COLUMN audit.events.action IS 'What was done; see audit.actions.';
COMMENT ON COLUMN audit.events.target_type IS 'The kind of entity acted on; see audit.target_types.';
COMMENT ON COLUMN audit.events.target_id IS 'The entity acted on. Null for types that need no id.';
COMMENT ON COLUMN audit.events.target_meta IS 'Attributes of the entity, as an object of strings; see audit.attribute_keys.';
COMMENT ON COLUMN audit.events.detail IS 'Results and side effects, as an object of strings under flat, dotted keys. Indexed for @>.';
COMMENT ON COLUMN audit.events.extra IS 'Fields of the writer''s schema that the command does not have, flattened like detail.';
COMMENT ON COLUMN audit.events.service IS 'The service that reported the event.';
COMMENT ON COLUMN audit.events.outcome IS 'SUCCESS, FAILURE or PENDING.';
COMMENT ON COLUMN audit.events.result_code IS 'The producer''s own code for the result.';
COMMENT ON COLUMN audit.events.message IS 'The producer''s free text.';
COMMENT ON COLUMN audit.events.trace_id IS 'The trace, from the command or its traceparent header.';
COMMENT ON COLUMN audit.events.span_id IS 'The span, from the command or its traceparent header.';
COMMENT ON COLUMN audit.events.category IS 'The action''s category in the catalogue at the time.';
COMMENT ON COLUMN audit.events.severity IS 'The action''s severity in the catalogue at the time.';
COMMENT ON COLUMN audit.events.escaped IS 'Fields that held U+0000 or invalid UTF-8. In them such a byte is \xNN and a backslash is doubled. Null if none.';
COMMENT ON COLUMN audit.events.original_event_id IS 'The producer''s id, where it was no UUID.';
COMMENT ON COLUMN audit.events.kafka_topic IS 'The topic of the command.';
COMMENT ON COLUMN audit.events.kafka_partition IS 'The partition of the command.';
COMMENT ON COLUMN audit.events.kafka_offset IS 'The offset of the command.';
COMMENT ON COLUMN audit.events.schema_id IS 'The writer''s schema, where the record named it by id.';
COMMENT ON COLUMN audit.events.schema_guid IS 'The writer''s schema, where the record named it by GUID.';
COMMENT ON COLUMN audit.events.batch_id IS 'The transaction that stored it; see audit.batches.';
COMMENT ON COLUMN audit.events.origin IS 'How the service was established: unverified, topic, signature:KEY, or auditsink.';
COMMENT ON COLUMN audit.events.corrected IS 'Whether a value was removed or replaced after the event was stored; see audit.amendments.';
COMMENT ON COLUMN audit.events.voided IS 'Whether the event was marked as logged in error; see audit.amendments.';
COMMENT ON COLUMN audit.events.redacted IS 'The fields whose values were removed or replaced. Null if none.';
COMMENT ON COLUMN audit.events.erasures IS 'What the ledger''s hash needs in place of the salt, once a value was removed.';
COMMENT ON COLUMN audit.events.salt IS 'Random bytes that keep the ledger''s hash from giving away a value that was erased.';

-- CREATE TABLE ... PARTITION OF would wait for every running query and block
-- all later ones. ATTACH takes a lock that readers and writers do not mind.
--
-- The owner's default privileges must not open a new partition to changes that
-- audit.events itself refuses. A right to read stays, for backups.
-- +goose StatementBegin
CREATE FUNCTION audit.ensure_partition(moment timestamptz) RETURNS void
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
    EXECUTE format('COMMENT ON TABLE audit.%I IS %L', part, 'One month of audit.events, in UTC.');
END $$;
-- +goose StatementEnd
REVOKE ALL ON FUNCTION audit.ensure_partition FROM PUBLIC;
COMMENT ON FUNCTION audit.ensure_partition IS 'Creates the partition of audit.events for a moment, unless it exists.';

CREATE TABLE audit.event_ids (
    event_id    uuid        CONSTRAINT event_ids_pkey PRIMARY KEY,
    event_time  timestamptz NOT NULL,
    fingerprint bytea       NOT NULL
);
COMMENT ON TABLE  audit.event_ids IS 'Every id ever accepted. It stands apart because a unique index on audit.events would have to include the time.';
COMMENT ON COLUMN audit.event_ids.event_id IS 'The event.';
COMMENT ON COLUMN audit.event_ids.event_time IS 'Its time. Join on both columns to find an event by id quickly.';
COMMENT ON COLUMN audit.event_ids.fingerprint IS 'A version byte and two hashes of the command, which tell a duplicate from a conflict. A redaction zeroes the second.';

CREATE TABLE audit.duplicates (
    record_id       uuid        CONSTRAINT duplicates_pkey PRIMARY KEY,
    event_id        uuid        NOT NULL,
    seen_at         timestamptz NOT NULL DEFAULT now(),
    kafka_topic     text COLLATE "C" NOT NULL,
    kafka_partition integer     NOT NULL,
    kafka_offset    bigint      NOT NULL
);
COMMENT ON TABLE  audit.duplicates IS 'Records that repeated an event that was already stored.';
COMMENT ON COLUMN audit.duplicates.record_id IS 'Identifies the record; derived from its topic id, partition and offset.';
COMMENT ON COLUMN audit.duplicates.event_id IS 'The event that it repeated.';
COMMENT ON COLUMN audit.duplicates.seen_at IS 'When it was read.';
COMMENT ON COLUMN audit.duplicates.kafka_topic IS 'The topic of the record.';
COMMENT ON COLUMN audit.duplicates.kafka_partition IS 'The partition of the record.';
COMMENT ON COLUMN audit.duplicates.kafka_offset IS 'The offset of the record.';

CREATE TABLE audit.dead_letters (
    record_id       uuid        CONSTRAINT dead_letters_pkey PRIMARY KEY,
    refused_at      timestamptz NOT NULL,
    kafka_topic     text COLLATE "C" NOT NULL,
    kafka_partition integer     NOT NULL,
    kafka_offset    bigint      NOT NULL,
    reason          text COLLATE "C" NOT NULL,
    message         text        NOT NULL,
    key             bytea,
    headers         jsonb       NOT NULL,
    value           bytea,
    state           text COLLATE "C" NOT NULL DEFAULT 'waiting'
        CONSTRAINT dead_letters_state CHECK (state IN ('waiting', 'retrying', 'landed', 'duplicate', 'discarded', 'erased')),
    retries         integer     NOT NULL DEFAULT 0,
    retry_record_id uuid,
    event_id        uuid,
    form            text COLLATE "C" NOT NULL DEFAULT 'original'
        CONSTRAINT dead_letters_form CHECK (form IN ('original', 'protected', 'sealed', 'withheld'))
);
CREATE INDEX dead_letters_open ON audit.dead_letters (reason) WHERE state IN ('waiting', 'retrying');
CREATE INDEX dead_letters_by_retry ON audit.dead_letters (retry_record_id) WHERE retry_record_id IS NOT NULL;
COMMENT ON TABLE  audit.dead_letters IS 'Records that were refused through their own fault: whole, unless the catalogue has field rules.';
COMMENT ON COLUMN audit.dead_letters.record_id IS 'Identifies the record; derived from its topic id, partition and offset.';
COMMENT ON COLUMN audit.dead_letters.refused_at IS 'When it was first refused.';
COMMENT ON COLUMN audit.dead_letters.kafka_topic IS 'The topic of the record.';
COMMENT ON COLUMN audit.dead_letters.kafka_partition IS 'The partition of the record.';
COMMENT ON COLUMN audit.dead_letters.kafka_offset IS 'The offset of the record.';
COMMENT ON COLUMN audit.dead_letters.reason IS 'A stable code for why it was last refused.';
COMMENT ON COLUMN audit.dead_letters.message IS 'The field and the cause.';
COMMENT ON COLUMN audit.dead_letters.key IS 'The original key.';
COMMENT ON COLUMN audit.dead_letters.headers IS 'The original headers: an array of {key, value}, the value in base64. A key that is not text is escaped, and marked "escaped".';
COMMENT ON COLUMN audit.dead_letters.value IS 'The original value, or what form says.';
COMMENT ON COLUMN audit.dead_letters.form IS 'What key, headers and value hold. original: the record. protected: the command as JSON, with the field rules applied. sealed: the record, encrypted. withheld: nothing.';
COMMENT ON COLUMN audit.dead_letters.state IS 'waiting, retrying, or how it ended: landed, duplicate, discarded or erased.';
COMMENT ON COLUMN audit.dead_letters.retries IS 'How often it was judged again.';
COMMENT ON COLUMN audit.dead_letters.retry_record_id IS 'The request, on the internal topic, that it was last judged for.';
COMMENT ON COLUMN audit.dead_letters.event_id IS 'The event that a retry made of it, or found that it repeats.';

CREATE TABLE audit.batches (
    batch_id     bigint      GENERATED BY DEFAULT AS IDENTITY CONSTRAINT batches_pkey PRIMARY KEY,
    stored_at    timestamptz NOT NULL DEFAULT now(),
    events       integer     NOT NULL,
    duplicates   integer     NOT NULL,
    dead_letters integer     NOT NULL,
    entries      bytea       NOT NULL
);
ALTER TABLE audit.batches ALTER entries SET STORAGE EXTERNAL; -- hashes do not compress
COMMENT ON TABLE  audit.batches IS 'One row for each ingest transaction that gave a record its fate.';
COMMENT ON COLUMN audit.batches.batch_id IS 'Identifies the batch. Ids have gaps, and may commit out of order.';
COMMENT ON COLUMN audit.batches.stored_at IS 'When the transaction began.';
COMMENT ON COLUMN audit.batches.events IS 'How many events it stored.';
COMMENT ON COLUMN audit.batches.duplicates IS 'How many duplicates it counted.';
COMMENT ON COLUMN audit.batches.dead_letters IS 'How many dead letters it stored.';
COMMENT ON COLUMN audit.batches.entries IS 'For each of its events, in order, 57 bytes: a version, the id, the time and the content hash. They outlive the events.';

CREATE TABLE audit.positions (
    topic_id         uuid     NOT NULL,
    kafka_partition  integer  NOT NULL,
    kafka_topic      text COLLATE "C" NOT NULL,
    era              integer  NOT NULL DEFAULT 0,
    next_offset      bigint   NOT NULL,
    leader_epoch     integer  NOT NULL DEFAULT -1,
    published_offset bigint   NOT NULL,
    pending_batches  bigint[] NOT NULL DEFAULT '{}',
    CONSTRAINT positions_pkey PRIMARY KEY (topic_id, kafka_partition, era),
    CONSTRAINT positions_published CHECK (published_offset <= next_offset)
) WITH (fillfactor = 20);
COMMENT ON TABLE  audit.positions IS 'How far each input partition is stored. Advanced by compare-and-set, which fences a stale owner.';
COMMENT ON COLUMN audit.positions.topic_id IS 'Kafka''s id of the topic, which changes when it is re-created.';
COMMENT ON COLUMN audit.positions.kafka_partition IS 'The partition.';
COMMENT ON COLUMN audit.positions.kafka_topic IS 'The name of the topic.';
COMMENT ON COLUMN audit.positions.era IS 'Counts accepted truncations of the partition, after which Kafka uses offsets again. The highest is current.';
COMMENT ON COLUMN audit.positions.next_offset IS 'Every record before this offset has its fate.';
COMMENT ON COLUMN audit.positions.leader_epoch IS 'The leader epoch of the last record, by which a truncation shows. -1 if unknown.';
COMMENT ON COLUMN audit.positions.published_offset IS 'Fates before this offset are known to be on the output topics. It trails by up to a batch.';
COMMENT ON COLUMN audit.positions.pending_batches IS 'The batches that hold the events from published_offset on.';

CREATE TABLE audit.outbox (
    id      bigint GENERATED ALWAYS AS IDENTITY CONSTRAINT outbox_pkey PRIMARY KEY,
    request jsonb  NOT NULL,
    put_off timestamptz
);
COMMENT ON TABLE  audit.outbox IS 'Retries and auditsink''s own events, on their way to the internal topic.';
COMMENT ON COLUMN audit.outbox.id IS 'Their order.';
COMMENT ON COLUMN audit.outbox.request IS 'The request, with its format version.';
COMMENT ON COLUMN audit.outbox.put_off IS 'When the internal topic last refused it as too large. It is tried again a minute later.';

CREATE TABLE audit.installation (
    only_row     boolean DEFAULT true CONSTRAINT installation_pkey PRIMARY KEY CONSTRAINT installation_one_row CHECK (only_row),
    internal_key bytea NOT NULL,
    ledger_id    uuid  NOT NULL DEFAULT gen_random_uuid()
);
INSERT INTO audit.installation (internal_key) VALUES (uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()));
COMMENT ON TABLE  audit.installation IS 'What is fixed when the database is first set up.';
COMMENT ON COLUMN audit.installation.only_row IS 'Keeps the table to one row.';
COMMENT ON COLUMN audit.installation.internal_key IS 'A secret that authenticates records on the internal topic.';
COMMENT ON COLUMN audit.installation.ledger_id IS 'Names this ledger in its statements and checkpoints.';

-- No foreign keys lead here from events: history outlives the catalogue.
CREATE TABLE audit.source_types (
    name        text COLLATE "C" CONSTRAINT source_types_pkey PRIMARY KEY,
    description text,
    aliases     text[],
    needs_id    boolean NOT NULL
);
COMMENT ON TABLE  audit.source_types IS 'The source types of the catalogue in force.';
COMMENT ON COLUMN audit.source_types.name IS 'As stored in audit.events.';
COMMENT ON COLUMN audit.source_types.description IS 'What it stands for.';
COMMENT ON COLUMN audit.source_types.aliases IS 'Other spellings that producers may use.';
COMMENT ON COLUMN audit.source_types.needs_id IS 'Whether a command must give an id.';

CREATE TABLE audit.target_types (LIKE audit.source_types INCLUDING COMMENTS, CONSTRAINT target_types_pkey PRIMARY KEY (name));
COMMENT ON TABLE audit.target_types IS 'The target types of the catalogue in force.';

CREATE TABLE audit.attribute_keys (LIKE audit.source_types INCLUDING COMMENTS, CONSTRAINT attribute_keys_pkey PRIMARY KEY (name));
ALTER TABLE audit.attribute_keys DROP needs_id;
COMMENT ON TABLE audit.attribute_keys IS 'The keys of source_meta and target_meta in the catalogue in force.';

CREATE TABLE audit.actions (
    LIKE audit.attribute_keys INCLUDING COMMENTS,
    category        text COLLATE "C",
    severity        text COLLATE "C",
    sentence        text,
    targets         text[],
    required_detail text[],
    CONSTRAINT actions_pkey PRIMARY KEY (name)
);
COMMENT ON TABLE  audit.actions IS 'The actions of the catalogue in force.';
COMMENT ON COLUMN audit.actions.category IS 'The category that its events get.';
COMMENT ON COLUMN audit.actions.severity IS 'The severity that its events get.';
COMMENT ON COLUMN audit.actions.sentence IS 'A template that tells the event to people.';
COMMENT ON COLUMN audit.actions.targets IS 'The target types that it goes with. Null or empty for all.';
COMMENT ON COLUMN audit.actions.required_detail IS 'The keys that detail must have.';

COMMENT ON TABLE  audit.migrations IS 'The migrations that were applied.';
COMMENT ON COLUMN audit.migrations.id IS 'Their order.';
COMMENT ON COLUMN audit.migrations.version_id IS 'The migration''s number. The highest is the version of this schema.';
COMMENT ON COLUMN audit.migrations.is_applied IS 'Always true: no migration is undone.';
COMMENT ON COLUMN audit.migrations.tstamp IS 'When it was applied.';

-- +goose Up

CREATE TABLE audit.archives (
    first_seq   bigint      CONSTRAINT archives_pkey PRIMARY KEY,
    end_seq     bigint      NOT NULL CONSTRAINT archives_range CHECK (end_seq > first_seq),
    name        text COLLATE "C" NOT NULL CONSTRAINT archives_name UNIQUE,
    events      bigint      NOT NULL,
    min_batch   bigint,
    max_batch   bigint,
    min_time    timestamptz,
    max_time    timestamptz,
    sha256      bytea       NOT NULL,
    verified_at timestamptz
);
COMMENT ON TABLE  audit.archives IS 'The archive files. A row is made before its file, so that no file goes unrecorded.';
COMMENT ON COLUMN audit.archives.first_seq IS 'Its first statement; see audit.ledger.';
COMMENT ON COLUMN audit.archives.end_seq IS 'The statement after its last, where the next file starts.';
COMMENT ON COLUMN audit.archives.name IS 'Its name in the folder or bucket.';
COMMENT ON COLUMN audit.archives.events IS 'How many events it holds.';
COMMENT ON COLUMN audit.archives.min_batch IS 'The lowest batch id of its events. The spans of files may overlap.';
COMMENT ON COLUMN audit.archives.max_batch IS 'The highest batch id of its events.';
COMMENT ON COLUMN audit.archives.min_time IS 'The earliest time of its events.';
COMMENT ON COLUMN audit.archives.max_time IS 'The latest time of its events.';
COMMENT ON COLUMN audit.archives.sha256 IS 'The hash of its bytes, whose content was checked against the ledger.';
COMMENT ON COLUMN audit.archives.verified_at IS 'When it was read back. Null while it is being written.';

CREATE TABLE audit.loaded_events (LIKE audit.events INCLUDING DEFAULTS INCLUDING COMMENTS, CONSTRAINT loaded_events_pkey PRIMARY KEY (event_id));
CREATE INDEX loaded_events_by_time ON audit.loaded_events (event_time);
COMMENT ON TABLE audit.loaded_events IS 'Events that `auditsink archive load` has verified and brought back, until `archive unload`.';

CREATE TABLE audit.retention_policy (
    only_row   boolean  DEFAULT true CONSTRAINT retention_policy_pkey PRIMARY KEY CONSTRAINT retention_policy_one_row CHECK (only_row),
    keep       interval NOT NULL CONSTRAINT retention_policy_keep CHECK (keep >= '1 day'),
    unarchived boolean  NOT NULL
);
COMMENT ON TABLE  audit.retention_policy IS 'The most that the owner lets retention remove. With no row, nothing.';
COMMENT ON COLUMN audit.retention_policy.only_row IS 'Keeps the table to one row.';
COMMENT ON COLUMN audit.retention_policy.keep IS 'Nothing younger can be removed.';
COMMENT ON COLUMN audit.retention_policy.unarchived IS 'Whether events that are in no archive can be removed.';

-- condition is run with the owner's rights, so no other role may write here.
CREATE TABLE audit.holds (
    hold_id     bigint      GENERATED ALWAYS AS IDENTITY CONSTRAINT holds_pkey PRIMARY KEY,
    during      tstzrange   NOT NULL,
    condition   text        NOT NULL,
    arguments   text[]      NOT NULL,
    reason      text        NOT NULL,
    placed_by   text        NOT NULL,
    placed_at   timestamptz NOT NULL DEFAULT now(),
    released_at timestamptz,
    event_id    uuid
);
COMMENT ON TABLE  audit.holds IS 'Legal holds. One held event keeps its whole month.';
COMMENT ON COLUMN audit.holds.hold_id IS 'Identifies the hold.';
COMMENT ON COLUMN audit.holds.during IS 'The times that it covers. All dead letters and duplicates of these are kept.';
COMMENT ON COLUMN audit.holds.condition IS 'Which events it covers: a condition on audit.events, as a template for format().';
COMMENT ON COLUMN audit.holds.arguments IS 'The values that format() quotes into the condition.';
COMMENT ON COLUMN audit.holds.reason IS 'Why it was placed.';
COMMENT ON COLUMN audit.holds.placed_by IS 'Who placed it.';
COMMENT ON COLUMN audit.holds.placed_at IS 'When it was placed.';
COMMENT ON COLUMN audit.holds.released_at IS 'When it was released. Null while it is in force.';
COMMENT ON COLUMN audit.holds.event_id IS 'The event that records its placing. Unlike hold_id, it is not used again after a restore.';

CREATE TABLE audit.drops (
    drop_id       bigint      GENERATED ALWAYS AS IDENTITY CONSTRAINT drops_pkey PRIMARY KEY,
    during        tstzrange   NOT NULL,
    events        bigint      NOT NULL,
    before_batch  bigint      NOT NULL,
    archived      bigint      NOT NULL,
    dropped_at    timestamptz NOT NULL DEFAULT now(),
    swept_offsets jsonb       NOT NULL DEFAULT '{}',
    swept_at      timestamptz
);
COMMENT ON TABLE  audit.drops IS 'The partitions that retention has dropped. The evidence is the ledger''s drop statements.';
COMMENT ON COLUMN audit.drops.drop_id IS 'Their order.';
COMMENT ON COLUMN audit.drops.during IS 'The month. Late events make it appear again.';
COMMENT ON COLUMN audit.drops.events IS 'How many events it held.';
COMMENT ON COLUMN audit.drops.before_batch IS 'They were all of batches with a lower id.';
COMMENT ON COLUMN audit.drops.archived IS 'How many of the ledger''s statements were in verified archives then.';
COMMENT ON COLUMN audit.drops.dropped_at IS 'When it was dropped.';
COMMENT ON COLUMN audit.drops.swept_offsets IS 'How far each partition of the events topic has been searched for its events.';
COMMENT ON COLUMN audit.drops.swept_at IS 'When the last of them got its tombstone.';

CREATE TABLE audit.purges (
    purge_id     bigint      GENERATED ALWAYS AS IDENTITY CONSTRAINT purges_pkey PRIMARY KEY,
    cutoff       timestamptz NOT NULL,
    dead_letters bigint      NOT NULL,
    duplicates   bigint      NOT NULL
);
COMMENT ON TABLE  audit.purges IS 'The steps in which retention has deleted dead letters and duplicates.';
COMMENT ON COLUMN audit.purges.purge_id IS 'Their order.';
COMMENT ON COLUMN audit.purges.cutoff IS 'All that it deleted had been read before this.';
COMMENT ON COLUMN audit.purges.dead_letters IS 'How many dead letters it deleted.';
COMMENT ON COLUMN audit.purges.duplicates IS 'How many duplicates it deleted.';

CREATE VIEW audit.purgeable AS
    SELECT * FROM (
        SELECT true AS dead_letter, record_id, refused_at AS read_at FROM audit.dead_letters d
        WHERE state <> 'retrying'
          AND NOT EXISTS (SELECT FROM audit.positions p WHERE (p.kafka_topic, p.kafka_partition) = (d.kafka_topic, d.kafka_partition)
                          AND d.kafka_offset >= p.published_offset AND d.kafka_offset < p.next_offset)
          AND (state <> 'landed' OR event_id NOT IN (
              SELECT event_id FROM audit.events WHERE batch_id = ANY (ARRAY(SELECT unnest(pending_batches) FROM audit.positions WHERE published_offset < next_offset))))
        UNION ALL
        SELECT false, record_id, seen_at FROM audit.duplicates
    ) records WHERE NOT EXISTS (SELECT FROM audit.holds WHERE released_at IS NULL AND during @> read_at);
COMMENT ON VIEW   audit.purgeable IS 'The dead letters and duplicates that only their age keeps: published, not being retried, and not held.';
COMMENT ON COLUMN audit.purgeable.dead_letter IS 'False for a duplicate.';
COMMENT ON COLUMN audit.purgeable.record_id IS 'Identifies the record.';
COMMENT ON COLUMN audit.purgeable.read_at IS 'When it was read.';

-- +goose StatementBegin
CREATE FUNCTION audit.files_behind(part text) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    behind boolean;
BEGIN
    EXECUTE format('SELECT EXISTS (SELECT FROM audit.amendments JOIN audit.event_ids USING (event_id)
        JOIN audit.%I USING (event_time, event_id) WHERE NOT in_archive)', part) INTO behind;
    RETURN behind;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.files_behind IS 'Whether a partition has an amended event whose archive file has not followed. Its row is then the only copy of any correction.';

-- +goose StatementBegin
CREATE FUNCTION audit.why_kept(moment timestamptz, archived bigint) RETURNS text
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
DECLARE
    since timestamptz := date_trunc('month', moment);
    part  text        := 'events_' || to_char(since, 'YYYY_MM');
    hold  audit.holds;
    kept  boolean;
BEGIN
    FOR hold IN SELECT * FROM audit.holds WHERE released_at IS NULL AND during && tstzrange(since, since + interval '1 month') ORDER BY hold_id LOOP
        EXECUTE format('SELECT EXISTS (SELECT FROM audit.%I WHERE %s)', part, format(hold.condition, VARIADIC hold.arguments)) INTO kept;
        IF kept THEN RETURN 'it is under hold ' || hold.hold_id; END IF;
        -- A redaction may have removed the very value that the hold matched.
        IF hold.condition ~ '\m(source_meta|target_meta|detail|extra|message)\M' THEN
            EXECUTE format('SELECT EXISTS (SELECT FROM audit.%I WHERE corrected AND event_time <@ $1)', part) INTO kept USING hold.during;
            IF kept THEN RETURN 'it is under hold ' || hold.hold_id || ', which a redacted event may have matched'; END IF;
        END IF;
    END LOOP;
    EXECUTE format('SELECT EXISTS (SELECT FROM audit.%I WHERE batch_id = ANY (ARRAY(SELECT unnest(pending_batches) FROM audit.positions WHERE published_offset < next_offset)))', part) INTO kept;
    IF kept THEN RETURN 'some of its events are not published yet'; END IF;
    EXECUTE format('SELECT EXISTS (SELECT FROM (SELECT DISTINCT batch_id FROM audit.%I) e
        WHERE NOT EXISTS (SELECT FROM audit.ledger l WHERE l.batch_id = e.batch_id AND ($1 IS NULL OR l.seq < $1)))', part) INTO kept USING archived;
    IF kept THEN RETURN 'some of its events are not ' || CASE WHEN archived IS NULL THEN 'sealed' ELSE 'archived' END || ' yet'; END IF;
    IF archived IS NOT NULL AND audit.files_behind(part) THEN
        RETURN 'an archive file has not followed a redaction yet: run `auditsink redact --resume`';
    END IF;
    RETURN NULL;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.why_kept IS 'Says what keeps a month, apart from its age, given how many statements are archived. Null for that asks for no archive.';

-- The caller's word counts for nothing here, except to ask for more care.
-- +goose StatementBegin
CREATE FUNCTION audit.drop_month(moment timestamptz, rechecked bigint) RETURNS audit.drops
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET lock_timeout = '500ms' AS $$
DECLARE
    since    timestamptz := date_trunc('month', moment);
    part     text        := 'events_' || to_char(since, 'YYYY_MM');
    policy   audit.retention_policy;
    dropped  audit.drops;
    sealed   bigint;
    archived bigint;
    reason   text;
    grown    boolean;
BEGIN
    -- An older snapshot would not show a hold, or a late event.
    IF current_setting('transaction_isolation') <> 'read committed' THEN RAISE 'retention needs the isolation level read committed'; END IF;
    LOCK TABLE audit.holds, audit.retention_policy IN SHARE MODE;
    SELECT * INTO policy FROM audit.retention_policy;
    IF (since + interval '1 month' <= now() - policy.keep) IS NOT TRUE THEN
        RAISE 'audit.retention_policy does not allow it' USING ERRCODE = 'AS001';
    END IF;

    -- The checks that read the whole month come before the lock that others mind.
    SELECT coalesce(max(seq), -1) INTO sealed FROM audit.ledger;
    SELECT coalesce(max(end_seq), 0) INTO archived FROM audit.archives WHERE verified_at IS NOT NULL;
    reason := audit.why_kept(since, CASE WHEN rechecked IS NOT NULL OR NOT policy.unarchived THEN least(archived, rechecked) END);
    IF reason IS NOT NULL THEN RAISE '%', reason USING ERRCODE = 'AS001'; END IF;
    EXECUTE format('SELECT count(*), coalesce(max(batch_id) + 1, 0) FROM audit.%I', part) INTO dropped.events, dropped.before_batch;

    -- Whatever has come since is in a batch that was not sealed then.
    EXECUTE format('LOCK TABLE ONLY audit.events, audit.%I IN ACCESS EXCLUSIVE MODE', part);
    EXECUTE format('SELECT EXISTS (SELECT FROM audit.%I WHERE batch_id = ANY (ARRAY(
        SELECT batch_id FROM audit.ledger WHERE seq > $1 UNION ALL SELECT batch_id FROM audit.ledger_queue)))', part) INTO grown USING sealed;
    IF grown THEN RAISE 'a late event has just come' USING ERRCODE = 'AS001'; END IF;
    IF (rechecked IS NOT NULL OR NOT policy.unarchived) AND audit.files_behind(part) THEN
        RAISE 'an event has just been amended' USING ERRCODE = 'AS001';
    END IF;

    EXECUTE format('DROP TABLE audit.%I', part);
    INSERT INTO audit.drops (during, events, before_batch, archived)
        VALUES (tstzrange(since, since + interval '1 month'), dropped.events, dropped.before_batch, archived) RETURNING * INTO dropped;
    RETURN dropped;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.drop_month IS 'Drops a month of audit.events, if the policy allows it and nothing keeps it.';

-- +goose StatementBegin
CREATE FUNCTION audit.purge(wanted timestamptz) RETURNS audit.purges
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    done audit.purges;
BEGIN
    IF current_setting('transaction_isolation') <> 'read committed' THEN RAISE 'retention needs the isolation level read committed'; END IF;
    LOCK TABLE audit.holds, audit.retention_policy IN SHARE MODE;
    SELECT least(wanted, now() - keep) INTO done.cutoff FROM audit.retention_policy;
    WITH due AS (SELECT * FROM audit.purgeable WHERE read_at < done.cutoff LIMIT 10000),
        letters AS (DELETE FROM audit.dead_letters WHERE record_id IN (SELECT record_id FROM due WHERE dead_letter) AND state <> 'retrying' RETURNING 1),
        repeats AS (DELETE FROM audit.duplicates WHERE record_id IN (SELECT record_id FROM due WHERE NOT dead_letter) RETURNING 1)
    SELECT (SELECT count(*) FROM letters), (SELECT count(*) FROM repeats) INTO done.dead_letters, done.duplicates;
    IF done.dead_letters + done.duplicates > 0 THEN
        INSERT INTO audit.purges (cutoff, dead_letters, duplicates) VALUES (done.cutoff, done.dead_letters, done.duplicates);
    END IF;
    RETURN done;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.purge IS 'Deletes some of audit.purgeable that was read before a time, as far as the policy allows.';

REVOKE ALL ON FUNCTION audit.files_behind, audit.why_kept, audit.drop_month, audit.purge FROM PUBLIC;

-- +goose Up

-- What is here keeps the writer's role, and instances of earlier versions, from crossing a hold.
-- Whoever runs the database can replace it, so retention checks the holds itself as well.

ALTER TABLE audit.holds ADD stop_erasure boolean;
COMMENT ON COLUMN audit.holds.stop_erasure IS 'Whether it keeps redactions from what it covers. Null if a version without that choice placed it.';
COMMENT ON COLUMN audit.holds.released_at IS 'When its release was ordered. It binds until the ledger has that release.';

CREATE INDEX ledger_about_holds ON audit.ledger (seq)
    WHERE batch_id IS NULL AND (strpos(statement, 'AUDITSINK_HOLD_') > 0 OR strpos(statement, '"drop":') > 0);

CREATE VIEW audit.holds_in_force AS
    WITH stated AS MATERIALIZED (
        SELECT summary ->> 'action' = 'AUDITSINK_HOLD_RELEASED' AS released, coalesce(summary #>> '{terms,placingEvent}', summary ->> 'event') AS placing_event
        FROM (SELECT (statement::jsonb #>> '{order,summary}')::jsonb AS summary FROM audit.ledger
              WHERE batch_id IS NULL AND strpos(statement, 'AUDITSINK_HOLD_') > 0 OFFSET 0) orders)
    SELECT hold_id, during, condition, arguments, stop_erasure FROM audit.holds
    WHERE coalesce((SELECT NOT bool_or(released) FROM stated WHERE placing_event = event_id::text), released_at IS NULL);
COMMENT ON VIEW   audit.holds_in_force IS 'The rows of audit.holds that the ledger has not released. `auditsink retention hold list` also shows holds whose row is gone.';
COMMENT ON COLUMN audit.holds_in_force.hold_id IS 'As in audit.holds.';
COMMENT ON COLUMN audit.holds_in_force.during IS 'As in audit.holds.';
COMMENT ON COLUMN audit.holds_in_force.condition IS 'As in audit.holds.';
COMMENT ON COLUMN audit.holds_in_force.arguments IS 'As in audit.holds.';
COMMENT ON COLUMN audit.holds_in_force.stop_erasure IS 'As in audit.holds.';

CREATE OR REPLACE VIEW audit.purgeable AS
    SELECT * FROM (
        SELECT true AS dead_letter, record_id, refused_at AS read_at FROM audit.dead_letters d
        WHERE state <> 'retrying'
          AND NOT EXISTS (SELECT FROM audit.positions p WHERE (p.kafka_topic, p.kafka_partition) = (d.kafka_topic, d.kafka_partition)
                          AND d.kafka_offset >= p.published_offset AND d.kafka_offset < p.next_offset)
          AND (state <> 'landed' OR event_id NOT IN (
              SELECT event_id FROM audit.events WHERE batch_id = ANY (ARRAY(SELECT unnest(pending_batches) FROM audit.positions WHERE published_offset < next_offset))))
        UNION ALL
        SELECT false, record_id, seen_at FROM audit.duplicates
    ) records WHERE NOT EXISTS (SELECT FROM audit.holds_in_force WHERE during @> read_at);

CREATE FUNCTION audit.meanings(list text, words text[]) RETURNS text[] LANGUAGE sql STABLE
RETURN (
    WITH typed AS (SELECT btrim(part) AS word FROM unnest(words) whole, unnest(string_to_array(whole, ',') || whole) part),
        types AS (SELECT name, aliases FROM audit.source_types UNION ALL SELECT name, aliases FROM audit.target_types),
        entries AS (
            SELECT name, aliases FROM types WHERE list = 'type'
            UNION ALL SELECT name, aliases FROM audit.actions WHERE list = 'action'
            UNION ALL SELECT name, aliases FROM audit.attribute_keys WHERE list = 'key'
            UNION ALL SELECT name || '_ID', ARRAY(SELECT unnest(aliases) || '_ID') FROM types WHERE list = 'key')
    SELECT ARRAY(SELECT word FROM typed UNION SELECT name COLLATE "default" FROM entries, typed WHERE word = ANY (aliases)));
COMMENT ON FUNCTION audit.meanings IS 'Returns typed words, the items of those that are lists, and the names that they are aliases of as a type, an action or a key.';

CREATE FUNCTION audit.with_aliases(template text) RETURNS text LANGUAGE sql IMMUTABLE
RETURN regexp_replace(regexp_replace(regexp_replace(template,
    '(type|action) = ANY \((%\d+\$L)\)', '\1 = ANY ((SELECT audit.meanings(''\1'', \2))::text[])', 'g'),
    '(type|action) = (%\d+\$L)', '\1 = ANY ((SELECT audit.meanings(''\1'', ARRAY[\2]))::text[])', 'g'),
    '_meta ->> (%\d+\$L)::text = (%\d+\$L)',
    '_meta @> ANY (ARRAY(SELECT jsonb_build_object(key, \2::text) FROM unnest(audit.meanings(''key'', ARRAY[\1])) key))', 'g');
COMMENT ON FUNCTION audit.with_aliases IS 'Makes a hold''s condition match by what its words mean. The first release stored an alias as it was typed.';

REVOKE ALL ON FUNCTION audit.meanings, audit.with_aliases FROM PUBLIC;

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.why_kept(moment timestamptz, archived bigint) RETURNS text
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
DECLARE
    since timestamptz := date_trunc('month', moment);
    part  text        := 'events_' || to_char(since, 'YYYY_MM');
    hold  audit.holds_in_force;
    kept  boolean;
BEGIN
    PERFORM audit.check_caller('audit.why_kept');
    FOR hold IN SELECT * FROM audit.holds_in_force WHERE during && tstzrange(since, since + interval '1 month') ORDER BY hold_id LOOP
        EXECUTE format('SELECT EXISTS (SELECT FROM audit.%I WHERE %s)', part, format(hold.condition, VARIADIC hold.arguments)) INTO kept;
        IF kept THEN RETURN 'it is under hold ' || hold.hold_id; END IF;
        IF hold.stop_erasure IS NULL THEN
            EXECUTE format('SELECT EXISTS (SELECT FROM audit.%I WHERE %s)', part, format(audit.with_aliases(hold.condition), VARIADIC hold.arguments)) INTO kept;
            IF kept THEN RETURN 'it is under hold ' || hold.hold_id || ', by what its words mean in today''s catalogue'; END IF;
        END IF;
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

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.drop_month(moment timestamptz, rechecked bigint) RETURNS audit.drops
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
    PERFORM audit.check_caller('audit.drop_month');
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

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.purge(wanted timestamptz) RETURNS audit.purges
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    done audit.purges;
BEGIN
    PERFORM audit.check_caller('audit.purge');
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

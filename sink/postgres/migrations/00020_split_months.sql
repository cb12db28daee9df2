-- +goose Up

-- These are the functions of migrations 14 and 16 that took a month to be one partition.

-- +goose StatementBegin
CREATE FUNCTION audit.month_of_events(since timestamptz) RETURNS text LANGUAGE sql STABLE SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
    SELECT format('(SELECT * FROM audit.events WHERE event_time >= %L AND event_time < %L) events', since, since + interval '1 month')
$$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.month_of_events IS 'Returns SQL that selects the events of the month that starts at a time, for use after FROM.';

-- +goose StatementBegin
CREATE FUNCTION audit.month_is_behind(month timestamptz) RETURNS boolean LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
    SELECT coalesce(bool_or(audit.files_behind(relname)), false) FROM audit.partitions() JOIN pg_class ON oid = relation
    WHERE since < month + interval '1 month' AND until > month
$$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.month_is_behind IS 'Whether audit.files_behind holds for a partition of the month that starts at a time.';

REVOKE ALL ON FUNCTION audit.month_of_events, audit.month_is_behind FROM PUBLIC;

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.why_kept(moment timestamptz, archived bigint) RETURNS text
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
DECLARE
    since timestamptz := date_trunc('month', moment);
    part  text        := audit.month_of_events(since);
    hold  audit.holds_in_force;
    kept  boolean;
BEGIN
    PERFORM audit.check_caller('audit.why_kept');
    FOR hold IN SELECT * FROM audit.holds_in_force WHERE during && tstzrange(since, since + interval '1 month') ORDER BY hold_id LOOP
        EXECUTE format('SELECT EXISTS (SELECT FROM %s WHERE %s)', part, format(hold.condition, VARIADIC hold.arguments)) INTO kept;
        IF kept THEN RETURN 'it is under hold ' || hold.hold_id; END IF;
        IF hold.stop_erasure IS NULL THEN
            EXECUTE format('SELECT EXISTS (SELECT FROM %s WHERE %s)', part, format(audit.with_aliases(hold.condition), VARIADIC hold.arguments)) INTO kept;
            IF kept THEN RETURN 'it is under hold ' || hold.hold_id || ', by what its words mean in today''s catalogue'; END IF;
        END IF;
        -- A redaction may have removed the very value that the hold matched.
        IF hold.condition ~ '\m(source_meta|target_meta|detail|extra|message)\M' THEN
            EXECUTE format('SELECT EXISTS (SELECT FROM %s WHERE corrected AND event_time <@ $1)', part) INTO kept USING hold.during;
            IF kept THEN RETURN 'it is under hold ' || hold.hold_id || ', which a redacted event may have matched'; END IF;
        END IF;
    END LOOP;
    EXECUTE format('SELECT EXISTS (SELECT FROM %s WHERE batch_id = ANY (ARRAY(SELECT unnest(pending_batches) FROM audit.positions WHERE published_offset < next_offset)))', part) INTO kept;
    IF kept THEN RETURN 'some of its events are not published yet'; END IF;
    EXECUTE format('SELECT EXISTS (SELECT FROM (SELECT DISTINCT batch_id FROM %s) e
        WHERE NOT EXISTS (SELECT FROM audit.ledger l WHERE l.batch_id = e.batch_id AND ($1 IS NULL OR l.seq < $1)))', part) INTO kept USING archived;
    IF kept THEN RETURN 'some of its events are not ' || CASE WHEN archived IS NULL THEN 'sealed' ELSE 'archived' END || ' yet'; END IF;
    IF archived IS NOT NULL AND audit.month_is_behind(since) THEN
        RETURN 'an archive file has not followed a redaction yet: run `auditsink redact --resume`';
    END IF;
    RETURN NULL;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.drop_month(moment timestamptz, rechecked bigint) RETURNS audit.drops
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET lock_timeout = '500ms' AS $$
<<month>>
DECLARE
    since    timestamptz := date_trunc('month', moment);
    part     text        := audit.month_of_events(since);
    tables   text;
    policy   audit.retention_policy;
    dropped  audit.drops;
    sealed   bigint;
    archived bigint;
    reason   text;
    grown    boolean;
    remains  boolean;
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
    EXECUTE format('SELECT count(*), coalesce(max(batch_id) + 1, 0) FROM %s', part) INTO dropped.events, dropped.before_batch;

    -- Whatever has come since is in a batch that was not sealed then.
    LOCK TABLE ONLY audit.events IN ACCESS EXCLUSIVE MODE;
    SELECT string_agg(relation::text, ', ') INTO tables FROM audit.partitions() p WHERE p.since >= month.since AND p.until <= month.since + interval '1 month';
    IF tables IS NULL THEN RAISE 'it has no partition of its own' USING ERRCODE = 'AS001'; END IF;
    EXECUTE format('LOCK TABLE %s IN ACCESS EXCLUSIVE MODE', tables);
    EXECUTE format('SELECT EXISTS (SELECT FROM %s WHERE batch_id = ANY (ARRAY(
        SELECT batch_id FROM audit.ledger WHERE seq > $1 UNION ALL SELECT batch_id FROM audit.ledger_queue)))', part) INTO grown USING sealed;
    IF grown THEN RAISE 'a late event has just come' USING ERRCODE = 'AS001'; END IF;
    IF (rechecked IS NOT NULL OR NOT policy.unarchived) AND audit.month_is_behind(since) THEN
        RAISE 'an event has just been amended' USING ERRCODE = 'AS001';
    END IF;

    EXECUTE format('DROP TABLE %s', tables);
    -- The owner may have attached a partition of any width.
    EXECUTE format('SELECT EXISTS (SELECT FROM %s)', part) INTO remains;
    IF remains THEN RAISE 'some of its events share a partition with another month' USING ERRCODE = 'AS001'; END IF;
    DELETE FROM audit.counts c WHERE level IN (0, 1, 2, 3) AND c.since >= month.since AND c.since < month.since + interval '1 month';
    INSERT INTO audit.drops (during, events, before_batch, archived)
        VALUES (tstzrange(since, since + interval '1 month'), dropped.events, dropped.before_batch, archived) RETURNING * INTO dropped;
    RETURN dropped;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.stale_statistics() RETURNS TABLE (amended_by uuid, relation text, stuck boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
BEGIN
    PERFORM audit.check_caller('audit.stale_statistics');
    RETURN QUERY
    WITH erasures AS MATERIALIZED (
        SELECT m.amended_by, m.applied_at, m.analyzed, p.relation AS month
        FROM audit.amendments m LEFT JOIN audit.event_ids i USING (event_id)
        LEFT JOIN audit.partitions() p ON i.event_time >= p.since AND i.event_time < p.until
        WHERE m.fields <> '{}' OR m.record_id IS NOT NULL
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

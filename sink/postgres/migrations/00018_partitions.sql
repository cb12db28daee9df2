-- +goose Up

-- After each checkpoint Postgres writes a page to the WAL whole the first time that it changes, and
-- an index on random values changes all its pages. So the indexes that are being written must stay
-- small: a busy month is split into partitions of whole days. And an index costs a third as much to
-- build at once as to keep up, so a partition that a backlog fills gets most of its indexes afterwards.

SELECT pg_advisory_xact_lock(hashtext('audit.ensure_partition'));

COMMENT ON TABLE audit.events IS 'Who did what, to which entity, when, with what result. Insert-only but for redactions, partitioned by event_time into months or days.';

CREATE TABLE audit.partition_indexes (
    name       text COLLATE "C" CONSTRAINT partition_indexes_pkey PRIMARY KEY,
    definition text NOT NULL
);
COMMENT ON TABLE  audit.partition_indexes IS 'The indexes that each partition of audit.events gets, beside those of the table itself. They are run with the owner''s rights, so no other role may write here.';
COMMENT ON COLUMN audit.partition_indexes.name IS 'What follows the partition''s name in that of the index.';
COMMENT ON COLUMN audit.partition_indexes.definition IS 'What follows USING, as pg_get_indexdef prints it.';

-- An index that the owner has dropped stays dropped.
INSERT INTO audit.partition_indexes
SELECT substring(relname, '^events_(.*)'), substring(pg_get_indexdef(oid), ' USING (.*)') FROM pg_class
WHERE relnamespace = 'audit'::regnamespace AND relkind = 'I' AND relname IN ('events_by_source', 'events_by_trace', 'events_by_detail',
    'events_by_target_customer', 'events_by_source_customer', 'events_by_target_account', 'events_by_source_account');

CREATE TABLE audit.indexed_keys (
    name text COLLATE "C" CONSTRAINT indexed_keys_pkey PRIMARY KEY
);
COMMENT ON TABLE  audit.indexed_keys IS 'The attribute keys that the catalogue in force marks as indexed.';
COMMENT ON COLUMN audit.indexed_keys.name IS 'As in audit.attribute_keys.';

CREATE FUNCTION audit.partition_bytes() RETURNS bigint LANGUAGE sql IMMUTABLE RETURN 200::bigint << 20;
COMMENT ON FUNCTION audit.partition_bytes IS 'The size, without indexes, that a partition should stay under. Its indexes then fit the smallest servers'' buffers.';

-- +goose StatementBegin
CREATE FUNCTION audit.partitions() RETURNS TABLE (relation regclass, since timestamptz, until timestamptz)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
    SELECT oid::regclass, coalesce(substring(bounds, 'FROM [(]''([^'']+)')::timestamptz, '-infinity'),
           coalesce(substring(bounds, 'TO [(]''([^'']+)')::timestamptz, 'infinity')
    FROM pg_inherits JOIN pg_class ON oid = inhrelid, pg_get_expr(relpartbound, 0) bounds
    WHERE inhparent = 'audit.events'::regclass AND bounds <> 'DEFAULT'
$$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.partitions IS 'Lists the partitions of audit.events, and the times that each takes.';

-- A B-tree refuses a long value, and only an id's length is limited. SP-GiST takes any.
-- An index is known by its definition too, so that one which the owner has made is not made again.
-- +goose StatementBegin
CREATE FUNCTION audit.missing_indexes(only_of regclass DEFAULT NULL) RETURNS TABLE (relation regclass, name text, definition text)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp SET quote_all_identifiers = off AS $$
    WITH wanted AS (
        SELECT min(name) AS name, definition FROM (
            SELECT name, definition FROM audit.partition_indexes
            UNION ALL
            SELECT format('key_%s_%s_%s', side, lower(left(regexp_replace(name, '[^A-Z0-9]', '_', 'g'), 20)), left(encode(sha256(convert_to(name, 'UTF8')), 'hex'), 4)),
                   format('%s (((%s_meta ->> %L::text))) WHERE ((%2$s_meta ->> %3$L::text) IS NOT NULL)',
                          CASE WHEN right(name, 3) = '_ID' THEN 'btree' ELSE 'spgist' END, side, name)
            FROM (SELECT name FROM audit.indexed_keys ORDER BY name LIMIT 8) keys, unnest('{source,target}'::text[]) side
        ) all_of GROUP BY definition
    ), parts AS (
        SELECT oid, relname FROM pg_inherits JOIN pg_class ON oid = inhrelid
        WHERE inhparent = 'audit.events'::regclass AND relkind = 'r' AND oid = coalesce(only_of, oid)
    ), unnamed AS MATERIALIZED (
        SELECT p.oid, left(p.relname || '_' || w.name, 63) AS name, w.definition FROM parts p, wanted w
        WHERE NOT EXISTS (SELECT FROM pg_class i JOIN pg_index ON indexrelid = i.oid
                          WHERE i.relnamespace = 'audit'::regnamespace AND i.relname = left(p.relname || '_' || w.name, 63)::name AND indisvalid)
    ), present AS MATERIALIZED (
        SELECT indrelid, substring(pg_get_indexdef(indexrelid), ' USING (.*)') AS definition FROM pg_index
        WHERE indisvalid AND indrelid IN (SELECT oid FROM unnamed)
    )
    SELECT oid::regclass, name, definition FROM unnamed u
    WHERE NOT EXISTS (SELECT FROM present WHERE indrelid = u.oid AND present.definition = u.definition)
$$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.missing_indexes IS 'Lists the indexes that are still to be built, on one partition or on all.';

-- The planner takes no statistics from a partial index, and they could hold an erased value.
-- +goose StatementBegin
CREATE FUNCTION audit.create_index(relation regclass, name text, definition text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET max_parallel_maintenance_workers = 0 SET maintenance_work_mem = '64MB' AS $$
BEGIN
    IF definition LIKE 'gin %' THEN
        SET LOCAL maintenance_work_mem = '4MB'; -- a third quicker, as its tree of keys then stays in the processor's cache
    END IF;
    EXECUTE format('DROP INDEX IF EXISTS audit.%I', name); -- what a concurrent build has left
    EXECUTE format('CREATE INDEX %I ON %s USING %s', name, relation, definition);
    IF (SELECT indpred IS NOT NULL AND indkey[0] = 0 FROM pg_index WHERE indexrelid = format('audit.%I', name)::regclass) THEN
        EXECUTE format('ALTER INDEX audit.%I ALTER 1 SET STATISTICS 0', name);
    END IF;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.create_index IS 'Builds one of audit.missing_indexes.';

-- Writers to the partition wait for the build, so a large one is left to CREATE INDEX CONCURRENTLY,
-- which no function can run. The wait for the lock is just long enough for autovacuum to give way.
-- +goose StatementBegin
CREATE FUNCTION audit.build_index(of_partition regclass) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '1200ms' AS $$
BEGIN
    PERFORM audit.check_caller('audit.build_index');
    IF of_partition IS NULL OR pg_relation_size(of_partition) > 2 * audit.partition_bytes() OR NOT pg_try_advisory_xact_lock(hashtext('audit.build_index')) THEN
        RETURN false;
    END IF;
    PERFORM audit.create_index(relation, name, definition) FROM (SELECT * FROM audit.missing_indexes(of_partition) ORDER BY name LIMIT 1) next;
    RETURN FOUND;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.build_index IS 'Builds the next missing index of a small partition, and says whether it did.';

-- Postgres gives each new partition every index of the table at once, and drops a partition's index
-- with the table's. So the partitions are detached while the table's are dropped. To attach one again
-- Postgres reads it, unless a valid constraint vouches for its rows, and that is got beforehand.
-- +goose StatementBegin
CREATE FUNCTION audit.release_indexes() RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO' SET lock_timeout = '1200ms' AS $$
DECLARE
    tied     text := (SELECT string_agg(oid::regclass::text, ', ') FROM pg_class JOIN audit.partition_indexes ON relname = 'events_' || name
                      WHERE relnamespace = 'audit'::regnamespace AND relkind = 'I');
    p        record;
    commands text[];
    command  text;
BEGIN
    PERFORM audit.check_caller('audit.release_indexes');
    IF tied IS NULL OR NOT pg_try_advisory_xact_lock(hashtext('audit.release_indexes')) THEN
        RETURN NULL;
    END IF;
    SELECT relation, since, until, convalidated INTO p FROM audit.partitions() LEFT JOIN pg_constraint ON conrelid = relation AND conname = 'bounds'
    WHERE convalidated IS NOT TRUE AND pg_relation_size(relation) > 4 << 20 ORDER BY since LIMIT 1;
    IF NOT p.convalidated THEN
        EXECUTE format('ALTER TABLE %s VALIDATE CONSTRAINT bounds', p.relation);
        RETURN format('checked the bounds of %s', p.relation);
    END IF;
    PERFORM pg_advisory_xact_lock(hashtext('audit.ensure_partition'));
    IF p.relation IS NOT NULL THEN
        EXECUTE format('ALTER TABLE %s ADD CONSTRAINT bounds CHECK (event_time >= %L AND event_time < %L) NOT VALID', p.relation, p.since, p.until);
        RETURN format('noted the bounds of %s', p.relation);
    END IF;

    LOCK TABLE audit.events IN ACCESS EXCLUSIVE MODE;
    SELECT array_agg(format('ALTER TABLE audit.events DETACH PARTITION %s', oid::regclass))
        || ('DROP INDEX ' || tied)
        || array_agg(format('ALTER TABLE audit.events ATTACH PARTITION %s %s', oid::regclass, pg_get_expr(relpartbound, 0)))
        || array_agg(format('ALTER TABLE %s DROP CONSTRAINT bounds', oid::regclass))
           FILTER (WHERE EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND conname = 'bounds'))
    INTO commands FROM pg_inherits JOIN pg_class c ON oid = inhrelid WHERE inhparent = 'audit.events'::regclass;
    FOREACH command IN ARRAY commands LOOP
        EXECUTE command;
    END LOOP;
    RETURN 'left the indexes to the partitions';
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.release_indexes IS 'Takes one step towards a table whose audit.partition_indexes belong to its partitions alone, and says which. Null if none is left.';

-- +goose StatementBegin
CREATE FUNCTION audit.days_used(relation regclass) RETURNS tstzrange
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
DECLARE
    used tstzrange;
BEGIN
    EXECUTE format($q$ SELECT tstzrange(date_trunc('day', min(event_time)), date_trunc('day', max(event_time)) + interval '1 day')
        FROM %s HAVING min(event_time) IS NOT NULL $q$, relation) INTO used;
    RETURN used;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.days_used IS 'The days from a partition''s first event to its last. Null if it has none.';

-- A query of all times locks every partition and every index. Splitting stops at half of the
-- server's lock table, so that there is room for such queries, and for the months to come.
-- +goose StatementBegin
CREATE FUNCTION audit.may_split() RETURNS boolean LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 2 * count(*) < current_setting('max_locks_per_transaction')::bigint * current_setting('max_connections')::int
    FROM pg_inherits JOIN pg_index ON indrelid = inhrelid WHERE inhparent = 'audit.events'::regclass
$$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.may_split IS 'Whether the server''s lock table has room for more partitions than one for each month.';

-- No row moves, so an open snapshot misses none. Everyone waits while the partition is read once,
-- which is why a large one is left as it is.
-- +goose StatementBegin
CREATE FUNCTION audit.trim_partition(of_partition regclass) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO' SET lock_timeout = '1200ms' AS $$
DECLARE
    bounds tstzrange;
    used   tstzrange;
BEGIN
    PERFORM audit.check_caller('audit.trim_partition');
    -- This comes before the first read of the partition, whose lock another caller would wait for.
    PERFORM pg_advisory_xact_lock(hashtext('audit.ensure_partition'));
    SELECT tstzrange(since, until) INTO bounds FROM audit.partitions() WHERE relation = of_partition;
    IF bounds IS NULL OR pg_relation_size(of_partition) > 3 * audit.partition_bytes() OR NOT audit.may_split()
        OR (audit.days_used(of_partition) * bounds <> bounds) IS NOT TRUE THEN
        RETURN false;
    END IF;
    EXECUTE format('LOCK TABLE ONLY audit.events, %s IN ACCESS EXCLUSIVE MODE', of_partition);
    used := audit.days_used(of_partition) * bounds;
    EXECUTE format('ALTER TABLE audit.events DETACH PARTITION %s', of_partition);
    EXECUTE format('ALTER TABLE audit.events ATTACH PARTITION %s FOR VALUES FROM (%L) TO (%L)', of_partition, lower(used), upper(used));
    RETURN true;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.trim_partition IS 'Narrows a partition to the days that it has used, so that other days get partitions of their own. It says whether it did.';

-- Migrations 1 and 9 give the reasons for the rights and for the replica identity.
-- +goose StatementBegin
CREATE FUNCTION audit.create_partition(since timestamptz, until timestamptz, lean boolean) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
DECLARE
    part   text := 'events_' || to_char(since, 'YYYY_MM');
    made   regclass;
    holder text;
    n      smallint;
BEGIN
    WHILE to_regclass(format('audit.%I', part)) IS NOT NULL LOOP
        part := part || to_char(since, '_DD');
    END LOOP;
    EXECUTE format('CREATE TABLE audit.%I (LIKE audit.events INCLUDING DEFAULTS INCLUDING CONSTRAINTS INCLUDING STATISTICS INCLUDING COMMENTS)', part);
    made := format('audit.%I', part)::regclass;
    FOR holder IN
        SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_class, aclexplode(relacl) WHERE oid = made AND grantee <> relowner
    LOOP
        EXECUTE format('REVOKE INSERT, UPDATE, DELETE, TRUNCATE, REFERENCES, TRIGGER ON %s FROM %s', made, holder);
    END LOOP;
    EXECUTE format('ALTER TABLE audit.events ATTACH PARTITION %s FOR VALUES FROM (%L) TO (%L)', made, since, until);
    FOR holder, n IN
        SELECT indexrelid::regclass::text, place FROM pg_index, generate_series(1, indnkeyatts) place
        WHERE indrelid = made AND indpred IS NOT NULL AND indkey[place - 1] = 0
    LOOP
        EXECUTE format('ALTER INDEX %s ALTER %s SET STATISTICS 0', holder, n); -- as in audit.create_index
    END LOOP;
    IF NOT lean THEN
        PERFORM audit.create_index(relation, name, definition) FROM audit.missing_indexes(made);
    END IF;
    IF NOT EXISTS (SELECT FROM pg_index WHERE indrelid = made AND indisprimary) THEN
        EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', made);
    END IF;
    EXECUTE format('COMMENT ON TABLE %s IS %L', made, 'One month of audit.events, or some of its days, in UTC.');
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.create_partition IS 'Creates a partition of audit.events. A lean one lacks audit.partition_indexes for now.';

-- +goose StatementBegin
CREATE FUNCTION audit.ensure_day(moment timestamptz, events_a_day bigint) RETURNS tstzrange
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
DECLARE
    month       timestamptz := date_trunc('month', moment);
    bytes_a_day numeric     := events_a_day::numeric * 520; -- a typical row
    p           record;
    first       timestamptz;
    last        timestamptz;
    days        integer;
BEGIN
    PERFORM audit.check_caller('audit.ensure_day');
    PERFORM pg_advisory_xact_lock(hashtext('audit.ensure_partition'));
    SELECT * INTO p FROM audit.partitions() WHERE moment >= since AND moment < until;
    IF FOUND THEN
        -- A backlog may be about to fill the unused days of a partition that was made for few events.
        BEGIN
            IF bytes_a_day * extract(day FROM least(p.until, month + interval '1 month') - greatest(p.since, month)) <= 2 * audit.partition_bytes()
                OR (audit.days_used(p.relation) @> moment) IS NOT FALSE THEN
                RETURN tstzrange(p.since, p.until);
            ELSIF NOT audit.trim_partition(p.relation) THEN
                RETURN tstzrange(p.since, p.until);
            END IF;
        EXCEPTION WHEN OTHERS THEN
            -- The batch fits the partition as it is, so neither a lock nor the owner's foreign key may stop it.
            RETURN tstzrange(p.since, p.until);
        END;
        RETURN audit.ensure_day(moment, events_a_day);
    END IF;

    SELECT greatest(month, max(until) FILTER (WHERE until <= moment)), least(month + interval '1 month', min(since) FILTER (WHERE since > moment))
    INTO first, last FROM audit.partitions();
    -- The busiest partition within a week says how busy this one will be. The nearest may be half filled.
    SELECT greatest(bytes_a_day, max(pg_relation_size(relation) / extract(day FROM upper(used) - lower(used)))) INTO bytes_a_day
    FROM (SELECT relation FROM audit.partitions() WHERE tstzrange(since, until) && tstzrange(moment - interval '7 days', moment + interval '7 days') OFFSET 0) near,
        audit.days_used(relation) used;
    days := greatest(1, least(31, floor(audit.partition_bytes() / greatest(bytes_a_day, 1))));
    IF first + days * interval '1 day' < last AND audit.may_split() THEN
        first := first + floor(extract(day FROM moment - first) / days) * days * interval '1 day';
        last  := least(last, first + days * interval '1 day');
    END IF;
    -- Only a partition that a backlog will soon have passed is lean. Today's is searched as it fills.
    PERFORM audit.create_partition(first, last,
        events_a_day > 0 AND last <= now() AND bytes_a_day * extract(day FROM last - first) <= 1.5 * audit.partition_bytes());
    RETURN tstzrange(first, last);
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.ensure_day IS 'Creates a partition of audit.events for a moment, unless it has one, and returns its bounds. The rate is that of a large batch, or else 0.';

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.ensure_partition(moment timestamptz) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
DECLARE
    month timestamptz := date_trunc('month', moment);
BEGIN
    PERFORM audit.check_caller('audit.ensure_partition');
    PERFORM pg_advisory_xact_lock(hashtext('audit.ensure_partition'));
    PERFORM audit.create_partition(lower(gap), upper(gap), false)
    FROM unnest(tstzmultirange(tstzrange(month, month + interval '1 month'))
        - (SELECT coalesce(range_agg(tstzrange(since, until)), '{}') FROM audit.partitions())) gap;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.ensure_partition IS 'Creates the partitions of audit.events that the month of a moment lacks.';

REVOKE ALL ON FUNCTION audit.create_index, audit.build_index, audit.release_indexes, audit.days_used, audit.trim_partition, audit.create_partition, audit.ensure_day FROM PUBLIC;

-- A small log needs no step but the last, so it is taken now. An instance takes those of a large one.
SELECT audit.release_indexes() WHERE NOT EXISTS (SELECT FROM audit.partitions() WHERE pg_relation_size(relation) > 4 << 20);

-- +goose Up

-- The caller is the role that the session has set, if it has set one. Inside a function with the
-- owner's rights, current_user is the owner.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.check_caller(called regproc) RETURNS void
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    caller name := coalesce(nullif(current_setting('role'), 'none'), session_user);
BEGIN
    IF NOT EXISTS (SELECT FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
                   WHERE oid = called AND grantee <> 0 AND pg_has_role(caller, grantee, 'MEMBER')) THEN
        RAISE 'permission denied for function %', called USING ERRCODE = 'insufficient_privilege';
    END IF;
END $$;
-- +goose StatementEnd

-- Migrations 1 and 9 give the reasons for the rest of this function.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.ensure_partition(moment timestamptz) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
DECLARE
    since  timestamptz := date_trunc('month', moment);
    part   text        := 'events_' || to_char(since, 'YYYY_MM');
    holder text;
BEGIN
    PERFORM audit.check_caller('audit.ensure_partition');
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
    -- The partition's partial indexes must gather no statistics; see migration 16.
    PERFORM audit.limit_statistics(format('audit.%I', part)::regclass);
    -- The partition has a primary key only if the owner has given audit.events one.
    IF NOT EXISTS (SELECT FROM pg_index WHERE indrelid = format('audit.%I', part)::regclass AND indisprimary) THEN
        EXECUTE format('ALTER TABLE audit.%I REPLICA IDENTITY FULL', part);
    END IF;
    EXECUTE format('COMMENT ON TABLE audit.%I IS %L', part, 'One month of audit.events, in UTC.');
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.repeat_revocation(id uuid, moment timestamptz) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM audit.check_caller('audit.repeat_revocation');
    UPDATE audit.tokens SET revoked_at = moment WHERE token_id = id AND revoked_at IS NULL;
END $$;
-- +goose StatementEnd

-- The event is built anew from checked parts, so that its caller can neither choose its id or
-- time, nor queue one that ingestion could not store. A caller who signs must know both. So the id
-- is then the hash of the caller's nonce, which cannot be made to equal another event's, and the
-- caller's time is taken if it is close to ours. Otherwise the record goes unsigned.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.record_read(version integer, own jsonb) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
DECLARE
    id     uuid        := gen_random_uuid();
    moment timestamptz := clock_timestamp();
    signed jsonb       := '{}';
BEGIN
    PERFORM audit.check_caller('audit.record_read');
    IF (own ->> 'action' IN ('AUDITSINK_EVENTS_SEARCHED', 'AUDITSINK_EVENTS_COUNTED', 'AUDITSINK_EVENT_VIEWED',
            'AUDITSINK_EVENT_PROVED', 'AUDITSINK_EVENTS_EXPORTED', 'AUDITSINK_EXPORT_BROKEN', 'AUDITSINK_DEAD_LETTERS_LISTED',
            'AUDITSINK_DEAD_LETTER_VIEWED', 'AUDITSINK_REQUEST_REFUSED', 'AUDITSINK_REQUESTS_TURNED_AWAY')
        AND own #>> '{source,sourceType}' IN ('API_TOKEN', 'OIDC_USER', 'OPERATOR', 'INSTANCE')
        AND own #>> '{target,targetType}' IN ('EVENTS', 'EVENT', 'DEAD_LETTERS', 'DEAD_LETTER', 'API')
        AND own ->> 'outcome' IN ('SUCCESS', 'FAILURE')
        AND octet_length(own #>> '{source,sourceId}') <= 1024
        AND octet_length(coalesce(own #>> '{target,targetId}', '')) <= 1024
        AND jsonb_typeof(own -> 'detail') = 'object' AND jsonb_typeof(own #> '{source,sourceMetaAttributes}') = 'object'
        AND octet_length(own::text) <= 65536) IS NOT TRUE THEN
        RAISE 'this is not the record of a read' USING ERRCODE = 'insufficient_privilege';
    END IF;
    IF own ->> 'nonce' IS NOT NULL AND jsonb_typeof(own -> 'signatures') = 'array'
        AND (own ->> 'eventTime')::timestamptz BETWEEN moment - interval '5 minutes' AND moment + interval '5 minutes' THEN
        id     := overlay(overlay(left(encode(sha256(convert_to('auditsink read ' || (own ->> 'nonce')::uuid, 'UTF8')), 'hex'), 32)
                      placing '4' from 13) placing '8' from 17);
        moment := own ->> 'eventTime';
        signed := jsonb_build_object('signatures', own -> 'signatures');
    END IF;
    INSERT INTO audit.outbox (request) VALUES (signed || jsonb_build_object('version', version, 'event', jsonb_build_object(
        'eventId', id, 'eventTime', to_char(moment, 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"'),
        'source', jsonb_build_object('sourceType', own #>> '{source,sourceType}', 'sourceId', own #>> '{source,sourceId}',
            'sourceMetaAttributes', (own #> '{source,sourceMetaAttributes}') - 'VERIFICATION' || jsonb_build_object('DATABASE_ROLE', session_user::text)),
        'target', jsonb_build_object('targetType', own #>> '{target,targetType}', 'targetId', own #>> '{target,targetId}'),
        'action', own ->> 'action', 'detail', own -> 'detail', 'escaped', own -> 'escaped',
        'outcome', own ->> 'outcome', 'resultCode', own ->> 'resultCode', 'service', 'auditsink', 'category', 'auditsink',
        'severity', CASE own ->> 'outcome' WHEN 'SUCCESS' THEN 'info' ELSE 'warning' END)));
END $$;
-- +goose StatementEnd

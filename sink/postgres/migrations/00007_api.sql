-- +goose Up

CREATE TABLE audit.tokens (
    token_id   uuid        CONSTRAINT tokens_pkey PRIMARY KEY,
    name       text COLLATE "C" NOT NULL,
    role       text COLLATE "C" NOT NULL CONSTRAINT tokens_role CHECK (role IN ('viewer', 'auditor', 'admin')),
    hash       bytea       NOT NULL CONSTRAINT tokens_hash UNIQUE,
    created_at timestamptz NOT NULL DEFAULT now(),
    expires_at timestamptz,
    revoked_at timestamptz
);
CREATE UNIQUE INDEX tokens_by_name ON audit.tokens (name) WHERE revoked_at IS NULL;
COMMENT ON TABLE  audit.tokens IS 'The bearer tokens of the API. Only the owner may make one, or undo a revocation.';
COMMENT ON COLUMN audit.tokens.token_id IS 'Tells apart the tokens that have had one name.';
COMMENT ON COLUMN audit.tokens.name IS 'The source id of the events that record its reads.';
COMMENT ON COLUMN audit.tokens.role IS 'viewer, auditor or admin.';
COMMENT ON COLUMN audit.tokens.hash IS 'The SHA-256 of the token, which is itself kept nowhere.';
COMMENT ON COLUMN audit.tokens.created_at IS 'When it was made.';
COMMENT ON COLUMN audit.tokens.expires_at IS 'When it stops working. Null for never.';
COMMENT ON COLUMN audit.tokens.revoked_at IS 'When it was revoked, if it was.';

-- +goose StatementBegin
CREATE FUNCTION audit.repeat_revocation(id uuid, moment timestamptz) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    UPDATE audit.tokens SET revoked_at = moment WHERE token_id = id AND revoked_at IS NULL
$$;
-- +goose StatementEnd
REVOKE ALL ON FUNCTION audit.repeat_revocation FROM PUBLIC;
COMMENT ON FUNCTION audit.repeat_revocation IS 'Revokes a token as the event of its revocation is stored, in case a restore has undone that.';

CREATE TABLE audit.catalog_digest (
    only_row boolean DEFAULT true CONSTRAINT catalog_digest_pkey PRIMARY KEY CONSTRAINT catalog_digest_one_row CHECK (only_row),
    digest   text NOT NULL
);
COMMENT ON TABLE  audit.catalog_digest IS 'Which catalogue the lookup tables hold, so that a change is recorded once.';
COMMENT ON COLUMN audit.catalog_digest.only_row IS 'Keeps the table to one row.';
COMMENT ON COLUMN audit.catalog_digest.digest IS 'A hash of its content.';

-- The event is built anew from checked parts, so that its caller can neither
-- choose its id or time, nor queue one that ingestion could not store.
-- +goose StatementBegin
CREATE FUNCTION audit.record_read(version integer, own jsonb) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
BEGIN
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
    INSERT INTO audit.outbox (request) VALUES (jsonb_build_object('version', version, 'event', jsonb_build_object(
        'eventId', gen_random_uuid(), 'eventTime', to_char(clock_timestamp(), 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"'),
        'source', jsonb_build_object('sourceType', own #>> '{source,sourceType}', 'sourceId', own #>> '{source,sourceId}',
            'sourceMetaAttributes', (own #> '{source,sourceMetaAttributes}') || jsonb_build_object('DATABASE_ROLE', session_user::text)),
        'target', jsonb_build_object('targetType', own #>> '{target,targetType}', 'targetId', own #>> '{target,targetId}'),
        'action', own ->> 'action', 'detail', own -> 'detail', 'escaped', own -> 'escaped',
        'outcome', own ->> 'outcome', 'resultCode', own ->> 'resultCode', 'service', 'auditsink', 'category', 'auditsink',
        'severity', CASE own ->> 'outcome' WHEN 'SUCCESS' THEN 'info' ELSE 'warning' END)));
END $$;
-- +goose StatementEnd
REVOKE ALL ON FUNCTION audit.record_read FROM PUBLIC;
COMMENT ON FUNCTION audit.record_read IS 'Queues the audit event of a read or a refusal, and no other kind, with the caller''s database role.';

-- +goose Up

CREATE TABLE audit.amendments (
    amended_by uuid        CONSTRAINT amendments_pkey PRIMARY KEY,
    applied_at timestamptz NOT NULL DEFAULT now(),
    event_id   uuid,
    batch_id   bigint,
    fields     text[]      NOT NULL,
    voided     boolean     NOT NULL,
    record_id  uuid,
    in_archive boolean     NOT NULL
);
CREATE INDEX amendments_by_event ON audit.amendments (event_id);
CREATE INDEX amendments_for_archive ON audit.amendments (batch_id) WHERE NOT in_archive;
COMMENT ON TABLE  audit.amendments IS 'Each redaction or voiding of an event, and each erasure of a dead letter.';
COMMENT ON COLUMN audit.amendments.amended_by IS 'The audit event that says who did it, and why.';
COMMENT ON COLUMN audit.amendments.applied_at IS 'When it was carried out in this database.';
COMMENT ON COLUMN audit.amendments.event_id IS 'The event that was changed, if it was an event.';
COMMENT ON COLUMN audit.amendments.batch_id IS 'That event''s batch.';
COMMENT ON COLUMN audit.amendments.fields IS 'The fields whose values were removed or replaced.';
COMMENT ON COLUMN audit.amendments.voided IS 'Whether it marked the event as logged in error.';
COMMENT ON COLUMN audit.amendments.record_id IS 'The dead letter that was erased, if it was a dead letter.';
COMMENT ON COLUMN audit.amendments.in_archive IS 'False until the archive file of its event is known to have followed.';

CREATE TABLE audit.orders (amended_by uuid CONSTRAINT orders_pkey PRIMARY KEY, ordered_at timestamptz NOT NULL DEFAULT now());
COMMENT ON TABLE  audit.orders IS 'The redactors'' orders that are not carried out yet.';
COMMENT ON COLUMN audit.orders.amended_by IS 'The audit event that will record it.';
COMMENT ON COLUMN audit.orders.ordered_at IS 'When it was given.';

CREATE INDEX ledger_by_amended_event ON audit.ledger ((statement::jsonb #>> '{amend,event}')) WHERE batch_id IS NULL;

-- The key is kept as HMAC's two padded blocks, since SQL cannot XOR a bytea.
CREATE TABLE audit.redaction_key (inner_block bytea NOT NULL, outer_block bytea NOT NULL);
WITH key AS MATERIALIZED (SELECT uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()) || decode(repeat('00', 32), 'hex') AS bytes)
INSERT INTO audit.redaction_key
SELECT string_agg(set_byte('\x00', 0, get_byte(bytes, n) # 54), '' ORDER BY n), string_agg(set_byte('\x00', 0, get_byte(bytes, n) # 92), '' ORDER BY n)
FROM key, generate_series(0, 63) n;
COMMENT ON TABLE  audit.redaction_key IS 'The HMAC key of redactors'' orders. No role but the owner may read it.';
COMMENT ON COLUMN audit.redaction_key.inner_block IS 'The key XOR ipad.';
COMMENT ON COLUMN audit.redaction_key.outer_block IS 'The key XOR opad.';

CREATE FUNCTION audit.redaction_token(order_text text) RETURNS text LANGUAGE sql STABLE
RETURN (SELECT encode(sha256(outer_block || sha256(inner_block || convert_to(order_text, 'UTF8'))), 'hex') FROM audit.redaction_key);
COMMENT ON FUNCTION audit.redaction_token IS 'HMAC-SHA256 of an order.';

-- +goose StatementBegin
CREATE FUNCTION audit.order_redaction(version integer, own_event jsonb, order_text text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF (own_event ->> 'action' IN ('AUDITSINK_EVENT_REDACTED', 'AUDITSINK_EVENT_VOIDED', 'AUDITSINK_DEAD_LETTER_ERASED')
        AND own_event ->> 'eventId' = order_text::jsonb ->> 'by') IS NOT TRUE THEN
        RAISE 'an order must come with the event that records it';
    END IF;
    -- The operator's name is their own word; the role is not.
    own_event := jsonb_set(own_event, '{source,sourceMetaAttributes}', jsonb_build_object('DATABASE_ROLE', session_user::text));
    INSERT INTO audit.orders VALUES ((own_event ->> 'eventId')::uuid);
    INSERT INTO audit.outbox (request) VALUES (jsonb_build_object('version', version, 'event', own_event,
        'redaction', jsonb_build_object('order', order_text, 'token', audit.redaction_token(order_text))));
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.order_redaction IS 'Authorises an order, and queues it with the event that records it. For the redactor alone.';

-- An order that was refused, or lost with the internal topic, must not hold up all later ones.
CREATE FUNCTION audit.orders_waiting() RETURNS bigint LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN greatest((SELECT count(*) FROM audit.outbox WHERE request ? 'redaction' AND put_off IS NULL), (SELECT count(*) FROM audit.orders WHERE ordered_at > now() - interval '1 hour'));
COMMENT ON FUNCTION audit.orders_waiting IS 'Counts the orders that are on their way.';

-- +goose StatementBegin
CREATE FUNCTION audit.erase_values(map jsonb, prefix text, fields jsonb) RETURNS jsonb LANGUAGE sql IMMUTABLE
RETURN map || coalesce((SELECT jsonb_object_agg(key, fields -> (prefix || key) -> 'value')
                        FROM jsonb_object_keys(map) key WHERE fields ? (prefix || key)), '{}');
-- +goose StatementEnd
COMMENT ON FUNCTION audit.erase_values IS 'Returns a map with the values that an order names replaced by their corrections, or by null.';

-- +goose StatementBegin
CREATE FUNCTION audit.apply_redaction(order_text text, token text, new_erasures jsonb) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    ordered jsonb   := order_text::jsonb;
    fields  jsonb   := coalesce(ordered -> 'fields', '{}');
    id      uuid    := ordered ->> 'event';
    letter  uuid    := ordered ->> 'letter';
    voiding boolean := coalesce((ordered -> 'void')::boolean, false);
    moment  timestamptz;
    batch   bigint;
BEGIN
    IF token IS DISTINCT FROM audit.redaction_token(order_text) THEN
        RETURN false;
    END IF;
    SELECT event_time INTO moment FROM audit.event_ids WHERE event_id = id;
    -- A refill gives an event another batch than the order names.
    SELECT batch_id INTO batch FROM audit.events WHERE event_time = moment AND event_id = id;
    -- An order is good for one use, or an older correction could be put back.
    INSERT INTO audit.amendments (amended_by, event_id, batch_id, fields, voided, record_id, in_archive)
    VALUES ((ordered ->> 'by')::uuid, id, coalesce(batch, (ordered ->> 'batch')::bigint), ARRAY(SELECT jsonb_object_keys(fields)), voiding, letter, id IS NULL)
    ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        RETURN false;
    END IF;

    DELETE FROM audit.orders WHERE amended_by = (ordered ->> 'by')::uuid;
    UPDATE audit.dead_letters SET key = NULL, headers = '[]', value = NULL,
        state = CASE WHEN event_id IS NULL THEN 'erased' ELSE state END
    WHERE record_id = letter;

    IF voiding THEN
        UPDATE audit.events SET voided = true WHERE event_time = moment AND event_id = id;
    END IF;
    IF fields <> '{}' THEN
        UPDATE audit.event_ids SET fingerprint = substring(fingerprint, 1, 13) || decode(repeat('00', 12), 'hex') WHERE event_id = id;
        UPDATE audit.events SET
            source_meta = audit.erase_values(source_meta, 'source.sourceMetaAttributes.', fields),
            target_meta = audit.erase_values(target_meta, 'target.targetMetaAttributes.', fields),
            detail      = audit.erase_values(detail, 'detail.', fields),
            extra       = audit.erase_values(extra, 'extra.', fields),
            message     = CASE WHEN fields ? 'message' THEN fields #>> '{message,value}' ELSE message END,
            corrected   = true,
            redacted    = ARRAY(SELECT path FROM jsonb_object_keys(new_erasures -> 'erased') path ORDER BY path COLLATE "C"),
            salt        = NULL,
            erasures    = new_erasures
        WHERE event_time = moment AND event_id = id;
    END IF;
    RETURN true;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.apply_redaction IS 'Carries out an order, once, if its token shows that a redactor gave it.';

REVOKE ALL ON FUNCTION audit.redaction_token, audit.order_redaction, audit.orders_waiting, audit.apply_redaction FROM PUBLIC;

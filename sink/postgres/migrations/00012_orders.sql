-- +goose Up

CREATE TABLE audit.operator_keys (
    only_row boolean DEFAULT true CONSTRAINT operator_keys_pkey PRIMARY KEY CONSTRAINT operator_keys_one_row CHECK (only_row),
    keys     text[]  NOT NULL,
    quorum   integer NOT NULL
);
COMMENT ON TABLE  audit.operator_keys IS 'The operator keys of the instance that started last, so that a command can fail before it queues an order. Nothing is accepted on its word.';
COMMENT ON COLUMN audit.operator_keys.only_row IS 'Keeps the table to one row.';
COMMENT ON COLUMN audit.operator_keys.keys IS 'The public keys. Empty if no signature is needed.';
COMMENT ON COLUMN audit.operator_keys.quorum IS 'How many operators must sign an order.';

ALTER TABLE audit.orders ADD refusal text;
COMMENT ON COLUMN audit.orders.refusal IS 'Why ingestion refused it, if it did. It will then never be carried out.';
COMMENT ON COLUMN audit.outbox.put_off IS 'When the internal topic last refused it as too large; it is tried again a minute later. Infinity for an order that waits for a second operator.';

-- The sealer looks here for copies of what it has sealed. A statement can be too long for a B-tree.
CREATE INDEX ledger_by_text ON audit.ledger USING hash (statement) WHERE batch_id IS NULL;
-- With no signing key nothing leaves the queue, so it grows as the ledger would.
CREATE INDEX ledger_queue_by_text ON audit.ledger_queue USING hash (statement) WHERE batch_id IS NULL;
CREATE INDEX outbox_awaiting_approval ON audit.outbox (id) WHERE put_off = 'infinity';

-- These find the statements about one event, which each redaction needs. A cast to jsonb would
-- cost more, and could fail.
CREATE INDEX ledger_by_amended ON audit.ledger (substring(statement, '"amend":[{]"event":"([^"]{36})"')) WHERE batch_id IS NULL;
CREATE INDEX ledger_by_order ON audit.ledger (substring(statement, '"order":[{]"summary":".*?"event.":."([^"]{36})')) WHERE batch_id IS NULL;

-- The parameters stay as they were released, so own_event carries two members that are no part
-- of the event: the operators' signatures, and whether the order waits for another.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.order_redaction(version integer, own_event jsonb, order_text text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM audit.check_caller('audit.order_redaction');
    IF (own_event ->> 'action' IN ('AUDITSINK_EVENT_REDACTED', 'AUDITSINK_EVENT_VOIDED', 'AUDITSINK_DEAD_LETTER_ERASED')
        AND own_event ->> 'eventId' = order_text::jsonb ->> 'by') IS NOT TRUE THEN
        RAISE 'an order must come with the event that records it';
    END IF;
    -- The operator's name is their own word; the role is not.
    own_event := jsonb_set(own_event, '{source,sourceMetaAttributes}', jsonb_build_object('DATABASE_ROLE', session_user::text));
    INSERT INTO audit.orders VALUES ((own_event ->> 'eventId')::uuid);
    INSERT INTO audit.outbox (request, put_off) VALUES (
        jsonb_build_object('version', version, 'event', own_event - 'signatures' - 'waits', 'signatures', coalesce(own_event -> 'signatures', '[]'),
            'redaction', jsonb_build_object('order', order_text, 'token', audit.redaction_token(order_text))),
        CASE WHEN own_event -> 'waits' = 'true' THEN timestamptz 'infinity' END);
END $$;
-- +goose StatementEnd

-- An order that was refused, that waits for approval, or that was lost with the internal topic
-- must not hold up all later ones.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.orders_waiting() RETURNS bigint
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM audit.check_caller('audit.orders_waiting');
    RETURN greatest(
        (SELECT count(*) FROM audit.outbox WHERE request ? 'redaction' AND put_off IS NULL),
        (SELECT count(*) FROM audit.orders WHERE ordered_at > now() - interval '1 hour' AND refusal IS NULL
            AND NOT EXISTS (SELECT FROM audit.outbox WHERE put_off = 'infinity' AND request #>> '{event,eventId}' = amended_by::text)));
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION audit.unapproved_orders() RETURNS TABLE (id bigint, request jsonb)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM audit.check_caller('audit.unapproved_orders');
    RETURN QUERY SELECT o.id, o.request FROM audit.outbox o WHERE o.put_off = 'infinity' ORDER BY o.id;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.unapproved_orders IS 'Lists the rows of the outbox that wait for a second operator.';

-- +goose StatementBegin
CREATE FUNCTION audit.decide_orders(ids bigint[], signatures text[]) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    decided bigint;
BEGIN
    PERFORM audit.check_caller('audit.decide_orders');
    WITH chosen AS MATERIALIZED (
        SELECT id, request #>> '{event,eventId}' AS own_event, signature
        FROM audit.outbox JOIN unnest(ids, signatures) given (id, signature) USING (id) WHERE put_off = 'infinity' FOR UPDATE OF outbox
    ), approved AS (
        UPDATE audit.outbox o SET put_off = NULL,
            request = jsonb_set(request, '{signatures}', coalesce(request -> 'signatures', '[]') || to_jsonb(signature))
        FROM chosen WHERE o.id = chosen.id AND signature IS NOT NULL
    ), withdrawn AS (
        DELETE FROM audit.outbox WHERE id IN (SELECT id FROM chosen WHERE signature IS NULL)
            OR request ->> 'order' IN (SELECT own_event FROM chosen WHERE signature IS NULL)
        RETURNING request ->> 'retry' AS letter
    ), letters AS (
        UPDATE audit.dead_letters SET state = 'waiting' WHERE state = 'retrying' AND record_id::text IN (SELECT letter FROM withdrawn)
    ), restarted AS (
        UPDATE audit.orders SET ordered_at = now() FROM chosen WHERE amended_by::text = own_event AND signature IS NOT NULL
    ), forgotten AS (
        DELETE FROM audit.orders USING chosen WHERE amended_by::text = own_event AND signature IS NULL
    )
    SELECT count(*) INTO decided FROM chosen;
    RETURN decided;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.decide_orders IS 'Adds a signature to each waiting order and lets it go on, or withdraws it if its signature is null. Ingestion checks the signatures.';
REVOKE ALL ON FUNCTION audit.unapproved_orders, audit.decide_orders FROM PUBLIC;

-- As in migration 6, but that it checks its caller and erases a dead letter's signature too.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.apply_redaction(order_text text, token text, new_erasures jsonb) RETURNS boolean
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
    PERFORM audit.check_caller('audit.apply_redaction');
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
    UPDATE audit.dead_letters SET key = NULL, headers = '[]', value = NULL, signature = NULL,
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

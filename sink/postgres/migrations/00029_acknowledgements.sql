-- +goose Up

-- The record of an acknowledgement is its own event. This table lets only the first of two requests
-- queue one, shows it while it is on its way through Kafka, and tells open alerts from the others
-- without a search of every partition for each.
CREATE TABLE audit.acknowledgements (
    alert_id        uuid        CONSTRAINT acknowledgements_pkey PRIMARY KEY,
    event_id        uuid        NOT NULL,
    acknowledged_at timestamptz NOT NULL,
    queued          jsonb
);
COMMENT ON TABLE  audit.acknowledgements IS 'The alerts that were acknowledged: an index of the events AUDITSINK_ALERT_ACKNOWLEDGED, with those that are not stored yet.';
COMMENT ON COLUMN audit.acknowledgements.alert_id IS 'The alert; see audit.alerts.';
COMMENT ON COLUMN audit.acknowledgements.event_id IS 'The event that records who acknowledged it first.';
COMMENT ON COLUMN audit.acknowledgements.acknowledged_at IS 'The time of that event.';
COMMENT ON COLUMN audit.acknowledgements.queued IS 'That event as it was queued. Null once it is stored, so that no name or note outlives it here.';

-- The event is built anew from checked parts, so that its caller can neither choose its id or
-- time, nor queue one that ingestion could not store. A caller who signs must know both. So the id
-- is then the hash of the caller's nonce, which cannot be made to equal another event's, and the
-- caller's time is taken if it is close to ours. Otherwise the record goes unsigned.
-- +goose StatementBegin
CREATE FUNCTION audit.readers_request(version integer, own jsonb) RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
DECLARE
    id     uuid        := gen_random_uuid();
    moment timestamptz := clock_timestamp();
    signed jsonb       := '{}';
BEGIN
    IF (own ->> 'outcome' IN ('SUCCESS', 'FAILURE')
        AND octet_length(own #>> '{source,sourceId}') <= 1024
        AND octet_length(coalesce(own #>> '{target,targetId}', '')) <= 1024
        AND jsonb_typeof(own -> 'detail') = 'object' AND jsonb_typeof(own #> '{source,sourceMetaAttributes}') = 'object'
        AND octet_length(own::text) <= 65536) IS NOT TRUE THEN
        RAISE 'this is not the record of a reader''s request' USING ERRCODE = 'insufficient_privilege';
    END IF;
    IF own ->> 'nonce' IS NOT NULL AND jsonb_typeof(own -> 'signatures') = 'array'
        AND (own ->> 'eventTime')::timestamptz BETWEEN moment - interval '5 minutes' AND moment + interval '5 minutes' THEN
        id     := overlay(overlay(left(encode(sha256(convert_to('auditsink read ' || (own ->> 'nonce')::uuid, 'UTF8')), 'hex'), 32)
                      placing '4' from 13) placing '8' from 17);
        moment := own ->> 'eventTime';
        signed := jsonb_build_object('signatures', own -> 'signatures');
    END IF;
    RETURN signed || jsonb_build_object('version', version, 'event', jsonb_build_object(
        'eventId', id, 'eventTime', to_char(moment, 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"'),
        'source', jsonb_build_object('sourceType', own #>> '{source,sourceType}', 'sourceId', own #>> '{source,sourceId}',
            'sourceMetaAttributes', (own #> '{source,sourceMetaAttributes}') - 'VERIFICATION' || jsonb_build_object('DATABASE_ROLE', session_user::text)),
        'target', jsonb_build_object('targetType', own #>> '{target,targetType}', 'targetId', own #>> '{target,targetId}'),
        'action', own ->> 'action', 'detail', own -> 'detail', 'escaped', own -> 'escaped',
        'outcome', own ->> 'outcome', 'resultCode', own ->> 'resultCode', 'service', 'auditsink', 'category', 'auditsink',
        'severity', CASE own ->> 'outcome' WHEN 'SUCCESS' THEN 'info' ELSE 'warning' END));
END $$;
-- +goose StatementEnd
REVOKE ALL ON FUNCTION audit.readers_request FROM PUBLIC;
COMMENT ON FUNCTION audit.readers_request IS 'Builds the row of the outbox for record_read and acknowledge_alert. It writes nothing.';

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.record_read(version integer, own jsonb) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM audit.check_caller('audit.record_read');
    IF (own ->> 'action' IN ('AUDITSINK_EVENTS_SEARCHED', 'AUDITSINK_EVENTS_COUNTED', 'AUDITSINK_EVENT_VIEWED',
            'AUDITSINK_EVENT_PROVED', 'AUDITSINK_EVENTS_EXPORTED', 'AUDITSINK_EXPORT_BROKEN', 'AUDITSINK_DEAD_LETTERS_LISTED',
            'AUDITSINK_DEAD_LETTER_VIEWED', 'AUDITSINK_REQUEST_REFUSED', 'AUDITSINK_REQUESTS_TURNED_AWAY')
        AND own #>> '{source,sourceType}' IN ('API_TOKEN', 'OIDC_USER', 'OPERATOR', 'INSTANCE')
        AND own #>> '{target,targetType}' IN ('EVENTS', 'EVENT', 'DEAD_LETTERS', 'DEAD_LETTER', 'ALERTS', 'ALERT', 'API')) IS NOT TRUE THEN
        RAISE 'this is not the record of a read' USING ERRCODE = 'insufficient_privilege';
    END IF;
    INSERT INTO audit.outbox (request) VALUES (audit.readers_request(version, own));
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION audit.acknowledge_alert(version integer, own jsonb) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    alert uuid;
    built jsonb;
BEGIN
    PERFORM audit.check_caller('audit.acknowledge_alert');
    alert := own #>> '{target,targetId}';
    IF (own ->> 'action' = 'AUDITSINK_ALERT_ACKNOWLEDGED' AND own ->> 'outcome' = 'SUCCESS'
        AND own #>> '{source,sourceType}' IN ('API_TOKEN', 'OIDC_USER')
        AND own #>> '{target,targetType}' = 'ALERT' AND own #>> '{target,targetId}' = alert::text
        AND EXISTS (SELECT FROM audit.alerts WHERE alert_id = alert)) IS NOT TRUE THEN
        RAISE 'this is not the acknowledgement of an alert' USING ERRCODE = 'insufficient_privilege';
    END IF;
    built := audit.readers_request(version, own);
    INSERT INTO audit.acknowledgements (alert_id, event_id, acknowledged_at, queued)
        VALUES (alert, (built #>> '{event,eventId}')::uuid, (built #>> '{event,eventTime}')::timestamptz, built -> 'event')
        ON CONFLICT DO NOTHING;
    IF FOUND THEN
        INSERT INTO audit.outbox (request) VALUES (built);
    END IF;
END $$;
-- +goose StatementEnd
REVOKE ALL ON FUNCTION audit.acknowledge_alert FROM PUBLIC;
COMMENT ON FUNCTION audit.acknowledge_alert IS 'Queues the event that acknowledges an alert, with the caller''s database role, unless the alert has one.';

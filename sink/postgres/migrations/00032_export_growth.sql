-- +goose Up
-- The record of a read may also say that an export has grown large.

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION audit.record_read(version integer, own jsonb) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM audit.check_caller('audit.record_read');
    IF (own ->> 'action' IN ('AUDITSINK_EVENTS_SEARCHED', 'AUDITSINK_EVENTS_COUNTED', 'AUDITSINK_EVENT_VIEWED',
            'AUDITSINK_EVENT_PROVED', 'AUDITSINK_EVENTS_EXPORTED', 'AUDITSINK_EXPORT_BROKEN', 'AUDITSINK_DEAD_LETTERS_LISTED',
            'AUDITSINK_DEAD_LETTER_VIEWED', 'AUDITSINK_REQUEST_REFUSED', 'AUDITSINK_REQUESTS_TURNED_AWAY', 'AUDITSINK_EXPORT_GREW')
        AND own #>> '{source,sourceType}' IN ('API_TOKEN', 'OIDC_USER', 'OPERATOR', 'INSTANCE')
        AND own #>> '{target,targetType}' IN ('EVENTS', 'EVENT', 'DEAD_LETTERS', 'DEAD_LETTER', 'ALERTS', 'ALERT', 'API')) IS NOT TRUE THEN
        RAISE 'this is not the record of a read' USING ERRCODE = 'insufficient_privilege';
    END IF;
    INSERT INTO audit.outbox (request) VALUES (audit.readers_request(version, own));
END $$;
-- +goose StatementEnd

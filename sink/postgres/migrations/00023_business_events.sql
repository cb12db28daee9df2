-- +goose Up

-- With security_invoker a reader needs the right on audit.events too, so the view opens nothing.
-- Postgres expands the * once: a migration that adds a column must replace the view, as this one makes it.
CREATE VIEW audit.business_events WITH (security_invoker = true) AS
    SELECT * FROM audit.events WHERE origin <> 'auditsink' AND NOT voided;
COMMENT ON VIEW audit.business_events IS 'The rows of audit.events that services have reported: not auditsink''s own, and not voided.';

-- +goose StatementBegin
DO $$
DECLARE
    command text;
BEGIN
    FOR command IN
        SELECT format('COMMENT ON COLUMN audit.business_events.%I IS %L', attname, col_description(attrelid, attnum))
        FROM pg_attribute WHERE attrelid = 'audit.events'::regclass AND attnum > 0 AND NOT attisdropped
    LOOP
        EXECUTE command;
    END LOOP;
END $$;
-- +goose StatementEnd

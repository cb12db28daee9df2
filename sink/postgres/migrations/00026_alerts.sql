-- +goose Up

-- The join lets a query by alert_id find the alert's partition at once. The acknowledgement is read by
-- subqueries, which cost nothing unless their columns are asked for. Its time is by another clock than
-- the alert's, hence the day's allowance.
CREATE VIEW audit.alerts WITH (security_invoker = true) AS
SELECT e.event_id AS alert_id,
       e.detail ->> 'rule' COLLATE "C" AS rule,
       e.detail ->> 'kind' AS kind,
       e.severity,
       coalesce(e.detail ->> 'title', '') AS title,
       e.event_time AS fired_at,
       (e.detail ->> 'first')::timestamptz AS first_event_time,
       (e.detail ->> 'last')::timestamptz AS last_event_time,
       (e.detail ->> 'count')::integer AS count,
       string_to_array(coalesce(e.detail ->> 'events', ''), ',')::uuid[] AS event_ids,
       string_to_array(coalesce(e.detail ->> 'by', ''), ',') AS key_fields,
       e.detail ->> 'ruleDigest' AS rule_digest,
       (SELECT a.event_time FROM audit.events a
        WHERE a.target_id = e.event_id::text AND a.action = 'AUDITSINK_ALERT_ACKNOWLEDGED' AND a.event_time > e.event_time - interval '24 hours'
        ORDER BY a.event_time LIMIT 1) AS acknowledged_at,
       (SELECT a.source_id FROM audit.events a
        WHERE a.target_id = e.event_id::text AND a.action = 'AUDITSINK_ALERT_ACKNOWLEDGED' AND a.event_time > e.event_time - interval '24 hours'
        ORDER BY a.event_time, a.event_id LIMIT 1) AS acknowledged_by,
       e.ingested_at,
       e.batch_id
FROM audit.events e JOIN audit.event_ids i USING (event_id, event_time)
WHERE e.target_id = 'auditsink.alerts' AND e.action = 'AUDITSINK_ALERT_FIRED';

COMMENT ON VIEW   audit.alerts IS 'The alerts that rules have fired. Each is an own event, AUDITSINK_ALERT_FIRED, and so is under the ledger.';
COMMENT ON COLUMN audit.alerts.alert_id IS 'Identifies the alert, and its event in audit.events.';
COMMENT ON COLUMN audit.alerts.rule IS 'The name of the rule.';
COMMENT ON COLUMN audit.alerts.kind IS 'The kind of rule.';
COMMENT ON COLUMN audit.alerts.severity IS 'The rule''s severity at the time.';
COMMENT ON COLUMN audit.alerts.title IS 'The rule''s title at the time.';
COMMENT ON COLUMN audit.alerts.fired_at IS 'When it fired, by auditsink''s clock. It is the event_time of its event.';
COMMENT ON COLUMN audit.alerts.first_event_time IS 'The time of the earliest event that it is about.';
COMMENT ON COLUMN audit.alerts.last_event_time IS 'The time of the latest.';
COMMENT ON COLUMN audit.alerts.count IS 'What the rule counted: events, or distinct values.';
COMMENT ON COLUMN audit.alerts.event_ids IS 'Up to 100 events that it is about; see audit.event_ids.';
COMMENT ON COLUMN audit.alerts.key_fields IS 'The fields that those events have in common. Their values are only in the events, where they can be erased.';
COMMENT ON COLUMN audit.alerts.rule_digest IS 'Identifies the definition of the rule at the time.';
COMMENT ON COLUMN audit.alerts.acknowledged_at IS 'When it was first acknowledged. Null if it was not.';
COMMENT ON COLUMN audit.alerts.acknowledged_by IS 'The source id of that acknowledgement.';
COMMENT ON COLUMN audit.alerts.ingested_at IS 'When its event was accepted.';
COMMENT ON COLUMN audit.alerts.batch_id IS 'The transaction that stored its event; see audit.batches.';

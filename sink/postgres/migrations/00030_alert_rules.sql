-- +goose Up

CREATE TABLE audit.alerting (
    only_row        boolean DEFAULT true CONSTRAINT alerting_pkey PRIMARY KEY CONSTRAINT alerting_one_row CHECK (only_row),
    digest          text  NOT NULL DEFAULT '',
    rules           jsonb,
    loaded_at       timestamptz,
    seen_at         timestamptz,
    progress        jsonb,
    fired_until     timestamptz,
    recovered_after timestamptz,
    recovered_until timestamptz,
    recovered_at    timestamptz
) WITH (fillfactor = 20);
COMMENT ON TABLE  audit.alerting IS 'Which alert rules are in force, and how far they have come. Whoever evaluates them locks its row. It is empty if there never were any.';
COMMENT ON COLUMN audit.alerting.only_row IS 'Keeps the table to one row.';
COMMENT ON COLUMN audit.alerting.digest IS 'Identifies the rules in force. Empty if there are none. Only instances that have these rules evaluate them.';
COMMENT ON COLUMN audit.alerting.rules IS 'The digest of each rule, by name.';
COMMENT ON COLUMN audit.alerting.loaded_at IS 'When an instance last read these rules. Rules that are read later take their place.';
COMMENT ON COLUMN audit.alerting.seen_at IS 'The last sign of life from an instance that has these rules.';
COMMENT ON COLUMN audit.alerting.progress IS 'When each rule started, and the times by which an event is late, with a format version.';
COMMENT ON COLUMN audit.alerting.fired_until IS 'The fired_at of the newest alert that is known here. A later one in audit.alerts was recovered after a restore.';
COMMENT ON COLUMN audit.alerting.recovered_after IS 'The alerts that were last recovered were fired after this time. Null for no bound.';
COMMENT ON COLUMN audit.alerting.recovered_until IS 'The fired_at of the last of them.';
COMMENT ON COLUMN audit.alerting.recovered_at IS 'When they were found. Null if no alert was ever recovered.';

CREATE TABLE audit.alert_states (
    key     bytea CONSTRAINT alert_states_pkey PRIMARY KEY,
    data    bytea NOT NULL,
    expires timestamptz,
    due     timestamptz
) WITH (fillfactor = 80);
CREATE INDEX alert_states_by_expiry ON audit.alert_states (expires) WHERE expires IS NOT NULL;
CREATE INDEX alert_states_by_due    ON audit.alert_states (due, key) WHERE due IS NOT NULL;
COMMENT ON TABLE  audit.alert_states IS 'What the alert rules remember of each key: ids and times of events, and keyed hashes. It holds no value of any event.';
COMMENT ON COLUMN audit.alert_states.key IS 'A keyed hash of the rule and the values of its key, and a slice of time.';
COMMENT ON COLUMN audit.alert_states.data IS 'The state, with a format version.';
COMMENT ON COLUMN audit.alert_states.expires IS 'The row is deleted once every event of this time would be late. Null if it stays.';
COMMENT ON COLUMN audit.alert_states.due IS 'When a silence will have lasted long enough. Null for other rules.';

-- +goose Up

CREATE TABLE audit.receivers (
    name     text        COLLATE "C" CONSTRAINT receivers_pkey PRIMARY KEY,
    failures integer     NOT NULL DEFAULT 0,
    turn     bigint      NOT NULL DEFAULT 0,
    free_at  timestamptz NOT NULL DEFAULT now()
);
COMMENT ON TABLE  audit.receivers IS 'The lease on sending to each receiver of webhooks. Its URL and its secrets are only in the settings.';
COMMENT ON COLUMN audit.receivers.name IS 'Its name in --webhooks. Its place is that of "webhook NAME" in audit.followers.';
COMMENT ON COLUMN audit.receivers.failures IS 'How many requests in a row have failed.';
COMMENT ON COLUMN audit.receivers.turn IS 'Counts up when the lease is taken or given back, which fences a late holder.';
COMMENT ON COLUMN audit.receivers.free_at IS 'When the lease can be taken next.';

CREATE TABLE audit.deliveries (
    receiver  text        COLLATE "C" NOT NULL,
    alert_id  uuid        NOT NULL,
    fired_at  timestamptz NOT NULL,
    queued_at timestamptz NOT NULL DEFAULT now(),
    attempts  integer     NOT NULL DEFAULT 0,
    due_at    timestamptz NOT NULL DEFAULT now(),
    failure   text        NOT NULL DEFAULT '',
    CONSTRAINT deliveries_pkey PRIMARY KEY (receiver, alert_id)
);
CREATE INDEX deliveries_in_turn ON audit.deliveries (receiver, (attempts > 0), due_at, fired_at, alert_id);
COMMENT ON TABLE  audit.deliveries IS 'The alerts that a receiver has yet to accept. A row is deleted once it has.';
COMMENT ON COLUMN audit.deliveries.receiver IS 'See audit.receivers.';
COMMENT ON COLUMN audit.deliveries.alert_id IS 'See audit.alerts. It is also the webhook-id of every request for this alert.';
COMMENT ON COLUMN audit.deliveries.fired_at IS 'The time of the alert''s event, which finds its partition.';
COMMENT ON COLUMN audit.deliveries.queued_at IS 'Since when it waits.';
COMMENT ON COLUMN audit.deliveries.attempts IS 'How many tries have failed.';
COMMENT ON COLUMN audit.deliveries.due_at IS 'The earliest time of the next try.';
COMMENT ON COLUMN audit.deliveries.failure IS 'Why the last try failed, or empty. It holds no part of the URL or of the answer but its status.';

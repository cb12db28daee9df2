-- +goose Up

ALTER TABLE audit.positions ADD advanced_at timestamptz, ADD advanced_in text;
COMMENT ON COLUMN audit.positions.advanced_at IS 'When ingestion last moved the position; a refill leaves it. A refill reads the events topic from then on.';
COMMENT ON COLUMN audit.positions.advanced_in IS 'The run of the server in which it did. Until that is the present run, a commit that a failover lost may still be on its way to Kafka.';

-- +goose Up

ALTER TABLE audit.actions ADD COLUMN by_target jsonb;
COMMENT ON COLUMN audit.actions.by_target IS 'Its sentences, requiredDetail and detailTypes for each target type, or under * for any. Null if it has none.';

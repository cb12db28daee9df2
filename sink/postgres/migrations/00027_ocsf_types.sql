-- +goose Up

ALTER TABLE audit.actions ADD COLUMN ocsf_type_uid integer;
COMMENT ON COLUMN audit.actions.ocsf_type_uid IS 'The type_uid of its events in OCSF: the class_uid times 100, plus the activity_id. Null if the catalogue gives none.';

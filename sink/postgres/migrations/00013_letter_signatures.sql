-- +goose Up

ALTER TABLE audit.dead_letters ADD signature bytea;
COMMENT ON COLUMN audit.dead_letters.signature IS 'The id of the writer''s key, and its signature on the record''s place, form, key, headers and value. Null if the writer had no key, and after an erasure.';

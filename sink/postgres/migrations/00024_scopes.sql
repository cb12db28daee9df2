-- +goose Up

ALTER TABLE audit.tokens ADD COLUMN scope text;
COMMENT ON COLUMN audit.tokens.scope IS 'The search expression that matches the events which it may read. Null for all.';
COMMENT ON COLUMN audit.tokens.hash IS 'The SHA-256 of the token, which is itself kept nowhere. A token with a scope is hashed behind a label, so that versions without scopes do not know it.';

-- +goose Up

CREATE TABLE audit.settings (
    only_row boolean DEFAULT true CONSTRAINT settings_pkey PRIMARY KEY CONSTRAINT settings_one_row CHECK (only_row),
    version  integer NOT NULL,
    settings jsonb   NOT NULL
);

COMMENT ON TABLE  audit.settings IS 'The settings of the instance that started last, from which the next one tells whether to record a change.';
COMMENT ON COLUMN audit.settings.only_row IS 'Keeps the table to one row.';
COMMENT ON COLUMN audit.settings.version IS 'The version of the format of settings.';
COMMENT ON COLUMN audit.settings.settings IS 'Each setting by its name, without secrets.';

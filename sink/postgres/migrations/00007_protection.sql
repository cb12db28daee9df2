-- +goose Up

ALTER TABLE audit.dead_letters ADD COLUMN form text COLLATE "C" NOT NULL DEFAULT 'original'
    CONSTRAINT dead_letters_form CHECK (form IN ('original', 'protected', 'sealed', 'withheld'));
COMMENT ON TABLE  audit.dead_letters IS 'Records that were refused through their own fault: whole, unless the catalogue has field rules.';
COMMENT ON COLUMN audit.dead_letters.form IS 'What key, headers and value hold. original: the record. protected: the command as JSON, with the field rules applied. sealed: the record, encrypted. withheld: nothing.';
COMMENT ON COLUMN audit.dead_letters.value IS 'The original value, or what form says.';

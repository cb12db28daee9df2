-- +goose Up

CREATE TABLE audit.lake_sync (
    one        boolean     DEFAULT true CONSTRAINT lake_sync_pkey PRIMARY KEY CONSTRAINT lake_sync_one_row CHECK (one),
    turn       bigint      NOT NULL DEFAULT 0,
    free_at    timestamptz NOT NULL DEFAULT now(),
    statements bigint      NOT NULL DEFAULT 0,
    purged     text        NOT NULL DEFAULT '',
    failure    text        NOT NULL DEFAULT ''
);
COMMENT ON TABLE  audit.lake_sync IS 'Lets one process at a time write to the lake, with no lock held while it waits, and says how far the lake has got.';
COMMENT ON COLUMN audit.lake_sync.one IS 'Keeps the table to one row.';
COMMENT ON COLUMN audit.lake_sync.turn IS 'Counts up when the lease is taken, which tells a late holder.';
COMMENT ON COLUMN audit.lake_sync.free_at IS 'When the lease can be taken next.';
COMMENT ON COLUMN audit.lake_sync.statements IS 'How many statements of the ledger the lake had when a process last looked. The lake''s own position decides.';
COMMENT ON COLUMN audit.lake_sync.purged IS 'The lake''s mark of the last erasure after which its older files were deleted.';
COMMENT ON COLUMN audit.lake_sync.failure IS 'Why the last sync failed. Empty if it did not.';

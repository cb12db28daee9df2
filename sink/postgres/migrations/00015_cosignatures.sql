-- +goose Up

CREATE TABLE audit.cosignatures (
    witness text        COLLATE "C" NOT NULL,
    origin  text        COLLATE "C" NOT NULL,
    note    text        NOT NULL DEFAULT '',
    failure text        NOT NULL DEFAULT '',
    forked  boolean     NOT NULL DEFAULT false,
    turn    bigint      NOT NULL DEFAULT 0,
    free_at timestamptz NOT NULL DEFAULT now(),
    since   timestamptz NOT NULL DEFAULT now(),
    CONSTRAINT cosignatures_pkey PRIMARY KEY (witness, origin)
);
COMMENT ON TABLE  audit.cosignatures IS 'The newest checkpoint that each witness has cosigned in each era, and the lease on asking it for the next.';
COMMENT ON COLUMN audit.cosignatures.witness IS 'The name and id of the witness''s key.';
COMMENT ON COLUMN audit.cosignatures.origin IS 'The checkpoint''s first line, which names the ledger and the era.';
COMMENT ON COLUMN audit.cosignatures.note IS 'The checkpoint without its time, signed by the ledger''s key and by the witness. Empty until the witness has cosigned one.';
COMMENT ON COLUMN audit.cosignatures.failure IS 'Why the last try failed, or empty. It is for people, and proves nothing.';
COMMENT ON COLUMN audit.cosignatures.forked IS 'Whether the witness has said, since its last cosignature, that it knows another tree.';
COMMENT ON COLUMN audit.cosignatures.turn IS 'Counts up when the lease is taken or given back, which fences a late holder.';
COMMENT ON COLUMN audit.cosignatures.free_at IS 'When the lease can be taken next.';
COMMENT ON COLUMN audit.cosignatures.since IS 'When an instance first ran with this witness in this era.';

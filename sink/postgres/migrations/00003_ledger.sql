-- +goose Up

CREATE TABLE audit.ledger_queue (
    id        bigint GENERATED ALWAYS AS IDENTITY CONSTRAINT ledger_queue_pkey PRIMARY KEY,
    batch_id  bigint,
    statement text   NOT NULL,
    signature bytea
);
COMMENT ON TABLE  audit.ledger_queue IS 'Statements that wait for the sealer. Writers only insert here, so they share no lock.';
COMMENT ON COLUMN audit.ledger_queue.id IS 'Their order.';
COMMENT ON COLUMN audit.ledger_queue.batch_id IS 'The batch that it is about, if it is about one.';
COMMENT ON COLUMN audit.ledger_queue.statement IS 'The statement: JSON, as it was signed.';
COMMENT ON COLUMN audit.ledger_queue.signature IS 'The id of the writer''s key, and its signature. Null if the writer had no key.';

CREATE TABLE audit.ledger (
    seq       bigint CONSTRAINT ledger_pkey PRIMARY KEY,
    batch_id  bigint,
    statement text   NOT NULL,
    signature bytea  NOT NULL,
    hashes    bytea  NOT NULL
);
CREATE INDEX ledger_by_batch ON audit.ledger (batch_id);
COMMENT ON TABLE  audit.ledger IS 'The sealed statements: the leaves of an RFC 6962 Merkle tree. Insert-only.';
COMMENT ON COLUMN audit.ledger.seq IS 'The index of the leaf, from 0 and with no gaps.';
COMMENT ON COLUMN audit.ledger.batch_id IS 'The batch that it is about, if it is about one.';
COMMENT ON COLUMN audit.ledger.statement IS 'The statement: JSON, as it was signed and hashed.';
COMMENT ON COLUMN audit.ledger.signature IS 'The id of the writer''s key, and its signature.';
COMMENT ON COLUMN audit.ledger.hashes IS 'The leaf''s hash, then that of each node that it completes. Proofs are made of these.';

CREATE TABLE audit.checkpoints (
    checkpoint_id bigint      GENERATED ALWAYS AS IDENTITY CONSTRAINT checkpoints_pkey PRIMARY KEY,
    size          bigint      NOT NULL,
    signed_at     timestamptz NOT NULL,
    note          text        NOT NULL
);
CREATE INDEX checkpoints_by_size ON audit.checkpoints (size);
COMMENT ON TABLE  audit.checkpoints IS 'Signed roots of the ledger. Insert-only.';
COMMENT ON COLUMN audit.checkpoints.checkpoint_id IS 'Their order.';
COMMENT ON COLUMN audit.checkpoints.size IS 'How many statements it covers.';
COMMENT ON COLUMN audit.checkpoints.signed_at IS 'When it was signed, by the sealer''s clock.';
COMMENT ON COLUMN audit.checkpoints.note IS 'The C2SP checkpoint, as a signed note.';

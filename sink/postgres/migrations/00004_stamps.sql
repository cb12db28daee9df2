-- +goose Up

CREATE TABLE audit.stamps (
    stamp_id   bigint      GENERATED ALWAYS AS IDENTITY CONSTRAINT stamps_pkey PRIMARY KEY,
    size       bigint      NOT NULL,
    stamped_at timestamptz NOT NULL,
    stored_at  timestamptz NOT NULL DEFAULT now(),
    note       text        COLLATE "C" NOT NULL CONSTRAINT stamps_once UNIQUE,
    token      bytea       NOT NULL
);
CREATE INDEX stamps_by_size ON audit.stamps (size, stamp_id);
COMMENT ON TABLE  audit.stamps IS 'Checkpoints that an RFC 3161 authority has time-stamped. Insert-only.';
COMMENT ON COLUMN audit.stamps.stamp_id IS 'Their order.';
COMMENT ON COLUMN audit.stamps.size IS 'How many statements the checkpoint covers.';
COMMENT ON COLUMN audit.stamps.stamped_at IS 'The time in the token, by the authority''s clock.';
COMMENT ON COLUMN audit.stamps.stored_at IS 'When it was stored, by the database''s clock. It times the next stamp, and proves nothing.';
COMMENT ON COLUMN audit.stamps.note IS 'The checkpoint, as a signed note: the bytes that were stamped.';
COMMENT ON COLUMN audit.stamps.token IS 'The TimeStampToken, in DER, with the authority''s certificates.';

CREATE TABLE audit.stamp_lease (
    one     boolean     DEFAULT true CONSTRAINT stamp_lease_pkey PRIMARY KEY CONSTRAINT stamp_lease_one_row CHECK (one),
    turn    bigint      NOT NULL DEFAULT 0,
    free_at timestamptz NOT NULL DEFAULT now(),
    since   timestamptz NOT NULL DEFAULT now()
);
COMMENT ON TABLE  audit.stamp_lease IS 'Lets one instance at a time ask for a stamp, with no lock held while it waits.';
COMMENT ON COLUMN audit.stamp_lease.one IS 'Keeps the table to one row.';
COMMENT ON COLUMN audit.stamp_lease.turn IS 'Counts up when the lease is taken or given back, which fences a late holder.';
COMMENT ON COLUMN audit.stamp_lease.free_at IS 'When it can be taken next.';
COMMENT ON COLUMN audit.stamp_lease.since IS 'When an instance first ran with an authority. The wait for the first stamp counts from here.';

-- +goose Up

CREATE TABLE audit.binding (
    only_row         boolean DEFAULT true CONSTRAINT binding_pkey PRIMARY KEY CONSTRAINT binding_one_row CHECK (only_row),
    cluster_id       text    NOT NULL,
    names            jsonb   NOT NULL,
    compacted_inputs text[]  NOT NULL DEFAULT '{}',
    keyless          boolean NOT NULL DEFAULT false
);
COMMENT ON TABLE  audit.binding IS 'The Kafka cluster, group and topics that this database belongs with. The first run writes it, and auditsink rebind changes it.';
COMMENT ON COLUMN audit.binding.only_row IS 'Keeps the table to one row.';
COMMENT ON COLUMN audit.binding.cluster_id IS 'The id of the Kafka cluster.';
COMMENT ON COLUMN audit.binding.names IS 'The group and the topics that auditsink writes, by the name of their setting.';
COMMENT ON COLUMN audit.binding.compacted_inputs IS 'The command topics that an operator has allowed to be compacted.';
COMMENT ON COLUMN audit.binding.keyless IS 'Whether an operator has allowed running without a signing key. The next start with a key ends that.';

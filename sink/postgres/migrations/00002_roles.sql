-- +goose Up

CREATE TABLE audit.grants (
    role_name text COLLATE "C" CONSTRAINT grants_pkey PRIMARY KEY,
    duty      text COLLATE "C" NOT NULL
);
COMMENT ON TABLE  audit.grants IS 'The roles whose rights in this schema auditsink sets, anew after each migration.';
COMMENT ON COLUMN audit.grants.role_name IS 'A role of the cluster.';
COMMENT ON COLUMN audit.grants.duty IS 'What it is for, such as writer or analyst.';

-- +goose Up

-- These are the tables of Iceberg's JDBC catalogue, with the names and columns that Spark and Trino
-- look for. They create or alter nothing if they find both tables and the column iceberg_type.
CREATE TABLE audit.iceberg_tables (
    catalog_name               text NOT NULL,
    table_namespace            text NOT NULL,
    table_name                 text NOT NULL,
    metadata_location          text,
    previous_metadata_location text,
    iceberg_type               text,
    CONSTRAINT iceberg_tables_pkey PRIMARY KEY (catalog_name, table_namespace, table_name)
);
COMMENT ON TABLE  audit.iceberg_tables IS 'The Iceberg SQL catalogue: which version of the lake is current. Empty if there is no lake.';
COMMENT ON COLUMN audit.iceberg_tables.catalog_name IS 'Always auditsink. An engine must give its catalogue this name.';
COMMENT ON COLUMN audit.iceberg_tables.table_namespace IS 'Always audit.';
COMMENT ON COLUMN audit.iceberg_tables.table_name IS 'Always events.';
COMMENT ON COLUMN audit.iceberg_tables.metadata_location IS 'The URL of the current metadata file. A commit compares and swaps it.';
COMMENT ON COLUMN audit.iceberg_tables.previous_metadata_location IS 'What it was before. That file may be gone.';
COMMENT ON COLUMN audit.iceberg_tables.iceberg_type IS 'Always TABLE.';

CREATE TABLE audit.iceberg_namespace_properties (
    catalog_name   text NOT NULL,
    namespace      text NOT NULL,
    property_key   text NOT NULL,
    property_value text,
    CONSTRAINT iceberg_namespace_properties_pkey PRIMARY KEY (catalog_name, namespace, property_key)
);
COMMENT ON TABLE  audit.iceberg_namespace_properties IS 'The namespaces of the Iceberg SQL catalogue.';
COMMENT ON COLUMN audit.iceberg_namespace_properties.catalog_name IS 'Always auditsink.';
COMMENT ON COLUMN audit.iceberg_namespace_properties.namespace IS 'Always audit.';
COMMENT ON COLUMN audit.iceberg_namespace_properties.property_key IS 'auditsink.lake-url, which is set before the lake is first written.';
COMMENT ON COLUMN audit.iceberg_namespace_properties.property_value IS 'Its value.';

-- +goose Up

CREATE TABLE audit.word_segments (
    segment_id bigint      CONSTRAINT word_segments_pkey PRIMARY KEY,
    version    integer     NOT NULL,
    earliest   timestamptz NOT NULL,
    latest     timestamptz NOT NULL,
    events     integer     NOT NULL,
    postings   integer     NOT NULL
);
COMMENT ON TABLE  audit.word_segments IS 'The parts of the word index, each of up to 65,536 events of one month. If the row "words" of audit.followers is deleted, an instance builds them again.';
COMMENT ON COLUMN audit.word_segments.segment_id IS 'Identifies the segment.';
COMMENT ON COLUMN audit.word_segments.version IS 'The format of its keys, postings and times.';
COMMENT ON COLUMN audit.word_segments.earliest IS 'The time of its first event.';
COMMENT ON COLUMN audit.word_segments.latest IS 'The time of its last event.';
COMMENT ON COLUMN audit.word_segments.events IS 'How many events it was written with. They are numbered in order of time.';
COMMENT ON COLUMN audit.word_segments.postings IS 'How many pairs of a key and an event it was written with.';

CREATE TABLE audit.word_postings (
    segment_id bigint NOT NULL CONSTRAINT word_postings_segment REFERENCES audit.word_segments ON DELETE CASCADE,
    last_key   bigint NOT NULL,
    postings   bytea  NOT NULL,
    CONSTRAINT word_postings_pkey PRIMARY KEY (segment_id, last_key)
) WITH (toast_tuple_target = 8160);
-- A sample in the planner's statistics would outlive an erasure.
ALTER TABLE audit.word_postings ALTER last_key SET STATISTICS 0, ALTER postings SET STATISTICS 0, ALTER postings SET STORAGE EXTERNAL;
COMMENT ON TABLE  audit.word_postings IS 'Which events of a segment have each key, in shards of a few kilobytes. A key is 48 bits that are derived from a word.';
COMMENT ON COLUMN audit.word_postings.segment_id IS 'See audit.word_segments.';
COMMENT ON COLUMN audit.word_postings.last_key IS 'The shard''s highest key. Its others lie above those of the shard before.';
COMMENT ON COLUMN audit.word_postings.postings IS 'Each key with the numbers of its events.';

CREATE TABLE audit.word_times (
    segment_id bigint  NOT NULL CONSTRAINT word_times_segment REFERENCES audit.word_segments ON DELETE CASCADE,
    block      integer NOT NULL,
    times      bytea   NOT NULL,
    CONSTRAINT word_times_pkey PRIMARY KEY (segment_id, block)
) WITH (toast_tuple_target = 8160);
COMMENT ON TABLE  audit.word_times IS 'The times of a segment''s events, by which a search finds them in audit.events.';
COMMENT ON COLUMN audit.word_times.segment_id IS 'See audit.word_segments.';
COMMENT ON COLUMN audit.word_times.block IS 'From 0. Each has 256 events.';
COMMENT ON COLUMN audit.word_times.times IS 'Microseconds since the time before.';

-- The default marks the amendments of instances of earlier versions too.
ALTER TABLE audit.amendments ADD reindexed boolean NOT NULL DEFAULT true;
ALTER TABLE audit.amendments ALTER reindexed SET DEFAULT false;
CREATE INDEX amendments_for_words ON audit.amendments (event_id) WHERE NOT reindexed;
COMMENT ON COLUMN audit.amendments.reindexed IS 'False until the word index has followed. Until then, a search reads the event whatever the index says.';

-- A trigger acts on the drops of instances of earlier versions too. It runs inside audit.drop_month.
-- +goose StatementBegin
CREATE FUNCTION audit.drop_words() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM audit.word_segments WHERE earliest <@ NEW.during;
    RETURN NULL;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.drop_words IS 'Removes a dropped month from the word index.';
REVOKE ALL ON FUNCTION audit.drop_words FROM PUBLIC;
CREATE TRIGGER drop_words AFTER INSERT ON audit.drops FOR EACH ROW EXECUTE FUNCTION audit.drop_words();

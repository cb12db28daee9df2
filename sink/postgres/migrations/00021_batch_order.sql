-- +goose Up

CREATE TABLE audit.batch_order (
    place    bigint CONSTRAINT batch_order_pkey PRIMARY KEY,
    batch_id bigint NOT NULL CONSTRAINT batch_order_once UNIQUE
);
COMMENT ON TABLE  audit.batch_order IS 'The order in which batches with events were committed. A batch from before this table has no row: its place is its id, which is lower than every place here.';
COMMENT ON COLUMN audit.batch_order.place IS 'One more than the place before. Whoever sees a place sees all lower ones.';
COMMENT ON COLUMN audit.batch_order.batch_id IS 'See audit.batches.';

CREATE TABLE audit.followers (
    name  text COLLATE "C" CONSTRAINT followers_pkey PRIMARY KEY,
    place bigint NOT NULL
);
COMMENT ON TABLE  audit.followers IS 'How far each job that goes through the batches in order has come. One without a row starts from the beginning.';
COMMENT ON COLUMN audit.followers.name IS 'The job.';
COMMENT ON COLUMN audit.followers.place IS 'The last place that it has dealt with; see audit.batch_order.';

-- A transaction can choose a place only once it sees the one before, so places become visible in
-- order, on a standby too. The primary key is the only lock: of two that choose the same place, the
-- second waits for the first one's commit, and chooses again. The trigger is deferred to the commit,
-- so the first waits for no other writer and for no client, and the two cannot deadlock.
-- A session keeps its plans, and one that was made for an empty table would scan it.
-- +goose StatementBegin
CREATE FUNCTION audit.place_batch() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
BEGIN
    IF TG_RELID <> 'audit.batches'::regclass THEN
        RAISE 'permission denied for function audit.place_batch' USING ERRCODE = 'insufficient_privilege';
    END IF;
    -- A row of audit.batches that was deleted and is put back keeps its place.
    -- Two that both choose the first place must choose the same, so batches without events, which
    -- commit whenever they like, have no say in it.
    WHILE NOT EXISTS (SELECT FROM audit.batch_order WHERE batch_id = NEW.batch_id) LOOP
        INSERT INTO audit.batch_order VALUES (1 + coalesce((SELECT max(place) FROM audit.batch_order),
            (SELECT max(batch_id) FROM audit.batches WHERE batch_id <> NEW.batch_id AND events > 0), 0), NEW.batch_id)
        ON CONFLICT (place) DO NOTHING;
    END LOOP;
    RETURN NULL;
END $$;
-- +goose StatementEnd
COMMENT ON FUNCTION audit.place_batch IS 'Gives a batch the next place in audit.batch_order, as it commits.';
REVOKE ALL ON FUNCTION audit.place_batch FROM PUBLIC;

-- A trigger places the batches of instances of earlier versions too. Creating it waits for the
-- transactions that have inserted their batch, so each batch is either committed by now or gets a row.
CREATE CONSTRAINT TRIGGER place_batch AFTER INSERT ON audit.batches DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW WHEN (NEW.events > 0) EXECUTE FUNCTION audit.place_batch();

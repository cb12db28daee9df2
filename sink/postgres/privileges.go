package postgres

const (
	// historyTables only grow: a role that could change one is refused a duty.
	historyTables   = "audit.events, audit.event_ids, audit.batches, audit.duplicates, audit.ledger, audit.checkpoints, audit.stamps"
	retentionTables = "audit.archives, audit.loaded_events, audit.retention_policy, audit.holds, audit.drops, audit.purges"
	catalogTables   = "audit.source_types, audit.target_types, audit.attribute_keys, audit.actions, audit.catalog_digest, audit.indexed_keys"
	countTables     = "audit.counts, audit.count_kinds, audit.uncounted, audit.counting"
	wordTables      = "audit.word_segments, audit.word_postings, audit.word_times"
	orderTables     = "audit.batch_order, audit.followers"
	lakeTables      = "audit.iceberg_tables, audit.iceberg_namespace_properties, audit.lake_sync"
)

// privileges is all that each duty may do. What a migration adds is closed to
// everyone but the owner until it is listed here. Partitions are never listed:
// a query through audit.events needs no right on them.
var privileges = map[Duty][]string{
	Writer: {
		"SELECT, INSERT, UPDATE ON " + lakeTables,
		"SELECT, INSERT ON " + historyTables + ", audit.dead_letters",
		"UPDATE (state, retries, retry_record_id, reason, message, event_id) ON audit.dead_letters",
		"SELECT, INSERT, DELETE, UPDATE (signature) ON audit.ledger_queue",
		"SELECT, INSERT, UPDATE (turn, free_at) ON audit.stamp_lease",
		"SELECT, INSERT, UPDATE (note, failure, forked, turn, free_at) ON audit.cosignatures",
		"SELECT, INSERT, UPDATE ON audit.positions, audit.binding, audit.settings",
		"SELECT, INSERT, DELETE, UPDATE (id) ON audit.outbox", // locking a row takes some right to update
		"SELECT, INSERT, DELETE ON " + catalogTables,
		"SELECT ON audit.installation, audit.migrations, audit.grants",
		"USAGE ON SEQUENCE audit.batches_batch_id_seq",
		"EXECUTE ON FUNCTION audit.ensure_partition, audit.why_kept, audit.drop_month, audit.purge",
		"SELECT ON " + retentionTables + ", audit.purgeable",
		"INSERT, DELETE, UPDATE (verified_at, sha256) ON audit.archives",
		"INSERT, DELETE, TRUNCATE ON audit.loaded_events",
		"UPDATE (swept_offsets, swept_at) ON audit.drops",
		"EXECUTE ON FUNCTION audit.apply_redaction", // only what a redactor has ordered
		"EXECUTE ON FUNCTION audit.refresh_statistics, audit.stale_statistics",
		"SELECT, UPDATE (in_archive, reindexed) ON audit.amendments",
		"SELECT, INSERT, UPDATE ON audit.operator_keys",
		"SELECT (amended_by), UPDATE (refusal) ON audit.orders",
		"EXECUTE ON FUNCTION audit.unapproved_orders, audit.decide_orders",
		"EXECUTE ON FUNCTION audit.ensure_day, audit.trim_partition, audit.build_index, audit.release_indexes",
		"SELECT ON audit.partition_indexes",
		"SELECT, INSERT, DELETE ON " + countTables,
		"UPDATE (first_batch) ON audit.counting",
		"SELECT ON " + orderTables + ", " + wordTables,
		"INSERT, DELETE, UPDATE (place) ON audit.followers",
		"SELECT, INSERT, UPDATE ON audit.alerting",
		"SELECT, INSERT, UPDATE, DELETE ON audit.alert_states",
		"INSERT ON " + wordTables,
		"DELETE ON audit.word_segments, audit.word_postings",
		"SELECT, INSERT, UPDATE (failures, turn, free_at) ON audit.receivers",
		"SELECT, INSERT, DELETE, UPDATE (attempts, due_at, failure) ON audit.deliveries",
		"SELECT ON audit.tokens, audit.alerts",
		"EXECUTE ON FUNCTION audit.repeat_revocation",
		"EXECUTE ON FUNCTION audit.record_read, audit.acknowledge_alert",
		"SELECT, INSERT, UPDATE ON audit.acknowledgements",
	},
	Reader: {
		"SELECT ON " + lakeTables,
		"SELECT ON audit.business_events, audit.alerts",
		"SELECT ON " + countTables + ", audit.partition_indexes",
		"SELECT ON " + orderTables + ", " + wordTables,
		"SELECT ON " + historyTables + ", " + catalogTables + ", audit.ledger_queue, audit.amendments, audit.cosignatures",
		"SELECT ON audit.dead_letters, audit.positions, audit.migrations, audit.tokens, audit.grants",
		"SELECT (ledger_id) ON audit.installation", // a dead letter's signature names the ledger
		"SELECT ON audit.acknowledgements",
		"EXECUTE ON FUNCTION audit.record_read, audit.acknowledge_alert",
	},
	Redactor: {
		"SELECT ON " + lakeTables,
		"SELECT ON " + countTables + ", audit.partition_indexes",
		"SELECT ON " + orderTables + ", " + wordTables,
		"SELECT ON " + catalogTables,
		"EXECUTE ON FUNCTION audit.record_read",
		"SELECT ON " + historyTables + ", " + retentionTables + ", audit.amendments, audit.dead_letters, audit.positions, audit.migrations",
		"SELECT ON audit.ledger_queue, audit.cosignatures",
		"UPDATE (sha256) ON audit.archives",
		"UPDATE (in_archive) ON audit.amendments",
		"EXECUTE ON FUNCTION audit.order_redaction, audit.orders_waiting, audit.refresh_statistics, audit.stale_statistics",
		"SELECT (ledger_id) ON audit.installation", // an operator's signature names the ledger
		"SELECT ON audit.operator_keys, audit.orders",
		"EXECUTE ON FUNCTION audit.unapproved_orders, audit.decide_orders",
	},
	Analyst: {
		"SELECT ON " + lakeTables,
		"SELECT ON audit.business_events, audit.alerts",
		"SELECT ON " + countTables + ", audit.partition_indexes",
		"SELECT ON " + orderTables + ", " + wordTables,
		"SELECT ON " + retentionTables + ", audit.amendments, audit.binding, audit.cosignatures, audit.operator_keys",
		"SELECT ON " + historyTables + ", " + catalogTables + ", audit.ledger_queue, audit.positions, audit.migrations",
		"SELECT (" + letterColumns + ", retry_record_id) ON audit.dead_letters",
	},
}

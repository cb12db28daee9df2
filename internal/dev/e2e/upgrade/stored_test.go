package upgrade

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestMainGoesOnFromWhatAReleaseStored(t *testing.T) {
	forEachRelease(t, rig.Config{Inputs: 2, Partitions: 2}, func(s *site) {
		h := storeEverything(s)
		said := h.ask(nil)
		h.checkComplete()
		tables := h.readTables()
		published := map[string][]*kgo.Record{}
		for _, topic := range []string{h.Events, h.Latest, h.DeadLetters} {
			published[topic] = h.Read(topic)
		}
		unread := h.Send(h.Command(rig.Viewed("acc-unread")))[0].String()

		// Nothing consumes yet, so all must be exactly as the release left it.
		h.use(h.main)
		h.Run("migrate")
		h.checkMigrated(tables)
		h.checkAnswers(said)
		h.checkArchiveLoads(tables["loaded_events"])

		h.Start()
		h.Drain()
		rig.Equal(h.t, "a command that waited for main", h.disposition(unread), "event")
		h.checkRequestsAreCarriedOut(tables["outbox"])
		h.checkResentCommands()
		h.checkHistoryKept(tables)
		h.checkTopicsKept(published)
		h.checkRetention()
		h.checkEvidence()
	})
}

func (h *history) checkMigrated(tables map[string]table) {
	for name, before := range tables {
		if name == "migrations" || name == "outbox" { // a migration may be recorded as an event
			h.checkRowsKept(before)
		} else {
			h.checkRowsEqual(before)
		}
	}
}

func (h *history) checkAnswers(before answers) {
	after := h.ask(before)
	for question := range before {
		if d := difference("", before[question], after[question]); d != "" {
			h.t.Errorf("%s: main's answer differs from the release's: %s", question, d)
		}
	}
	for _, command := range []string{"decrypt", "prove"} {
		rig.Contains(h.t, h.Run(command, "--from=2000-01-01"), h.commands["dropped by the release"].eventID)
	}
}

func (h *history) checkArchiveLoads(loaded table) {
	h.Run("archive", "unload")
	rig.Equal(h.t, "events left after unloading", h.count("audit.loaded_events"), 0)
	h.Run("archive", "load", "--key", h.path("signing.key.pub"))
	h.checkRowsEqual(loaded)
}

// retried are the dead letters that land under main.
var retried = []string{"retry on the topic", "retry in the outbox", "retried by main"}

func (h *history) checkRequestsAreCarriedOut(outbox table) {
	h.Run("dead-letters", "retry", h.letters["retried by main"])
	for _, what := range retried {
		rig.Contains(h.t, what+": "+h.disposition(h.letters[what]), ": event, landed letter")
	}
	rig.Equal(h.t, "events whose message the waiting order removed",
		h.count(`audit.events WHERE event_id = $1 AND message IS NULL AND redacted = '{message}'`, h.commands["order on the topic"].eventID), 1)
	rig.Equal(h.t, "own events that were stored from the outbox",
		h.count(`audit.events WHERE event_id::text IN (SELECT queued::jsonb #>> '{request,event,eventId}' FROM unnest($1::text[]) queued)`, outbox.rows),
		len(outbox.rows)-1) // one request is the retry
	rig.Equal(h.t, "requests that were refused", h.count(`audit.dead_letters WHERE kafka_topic = $1`, h.Internal), 0)
}

func (h *history) checkResentCommands() {
	records := map[string]rig.Record{}
	for what, c := range h.commands {
		records[what] = c.record
	}
	for what, place := range h.sendAll(records) {
		rig.Equal(h.t, "sent again: "+what, h.disposition(place), "duplicate of "+h.commands[what].eventID)
	}
	// Calling every known id a duplicate would pass the check above.
	clear(records)
	for _, what := range []string{"encrypted", "stored before any rule", "dropped by the release"} {
		records[what] = h.conflictWith(what)
	}
	for what, place := range h.sendAll(records) {
		rig.Equal(h.t, "sent again with other content: "+what, h.disposition(place), "waiting letter: conflicting_id")
	}
}

// checkHistoryKept looks at the rows again, now that main has been at work.
func (h *history) checkHistoryKept(tables map[string]table) {
	changed := []string{h.commands["order on the topic"].eventID}
	for _, what := range retried {
		changed = append(changed, h.letterID(what))
	}
	for _, name := range []string{
		"events", "event_ids", "duplicates", "dead_letters", "batches", "amendments", "ledger", "checkpoints", "stamps",
		"holds", "drops", "tokens", "installation", "redaction_key",
	} {
		h.checkRowsKept(tables[name], changed...)
	}
}

// checkTopicsKept compares what compaction would leave, since it may have run.
func (h *history) checkTopicsKept(published map[string][]*kgo.Record) {
	lastRecords := func(topic string, records []*kgo.Record) map[string]string {
		last := map[string]string{}
		for _, r := range records {
			key := string(r.Key)
			if topic == h.DeadLetters { // which is not compacted
				key = fmt.Sprint(r.Partition, "/", r.Offset)
			}
			last[key] = fmt.Sprintf("%d/%d %q %q", r.Partition, r.Offset, r.Value, r.Headers)
		}
		return last
	}
	for topic, records := range published {
		compared, now := 0, lastRecords(topic, h.Read(topic))
		for key, before := range lastRecords(topic, records) {
			// Main has carried out the order, and only the old events' targets are sure to have no newer one.
			if key == h.commands["order on the topic"].eventID || topic == h.Latest && !strings.HasPrefix(key, "ACCOUNT/acc-of-") {
				continue
			}
			compared++
			rig.Equal(h.t, "the last record of "+key+" on "+topic, now[key], before)
		}
		if compared == 0 {
			h.t.Errorf("the release has left nothing on %s", topic)
		}
	}
}

func (h *history) checkRetention() {
	isStored := func(what string) bool {
		return h.count(`audit.events WHERE event_id = $1`, h.commands[what].eventID) == 1
	}
	h.awaitSealed()
	h.Run("retention", "run", "--retention", "90d")
	rig.Equal(h.t, "the event of a released hold is kept", isStored("dropped by main"), false)
	rig.Equal(h.t, "the held event is kept", isStored("held"), true)
	// Retention checks the holds itself too, which would hide a break of the schema's own check.
	rig.Equal(h.t, "the schema enforces the hold",
		h.count(`audit.events WHERE event_id = $1 AND audit.why_kept(event_time, NULL) LIKE '%hold%'`, h.commands["held"].eventID), 1)

	// This shows that it was the hold that kept it.
	h.Run("retention", "hold", "release", "1", "--reason", "Closed")
	h.Drain()
	h.Run("retention", "run", "--retention", "90d")
	rig.Equal(h.t, "it is kept after the hold's release", isStored("held"), false)
}

// checkEvidence has main add to the release's ledger, stamps and archive, and verify the whole.
func (h *history) checkEvidence() {
	h.Run("redact", "--event", h.commands["corrected"].eventID, "--field", "detail.city", "--reason", "Request 3")
	h.awaitStamped()
	h.Run("archive", "run")
	for _, args := range h.evidence() {
		h.Run(args...)
	}
	h.Run("prove", "--from", "2000-01-01", "-o", h.path("both.jsonl"))
	h.Run("prove", "--event", h.commands["corrected"].eventID, "-o", h.path("amended.jsonl"))
	for _, bundle := range []string{"bundle.jsonl", "both.jsonl", "amended.jsonl"} {
		rig.Contains(h.t, h.Run(h.verifyArgs("--bundle", h.path(bundle))...), "all its events are time-stamped")
	}
	h.Run("reconcile")
}

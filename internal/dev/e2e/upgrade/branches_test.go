package upgrade

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// The release stored a union's value without its branch, so what it stored may have been either.
func TestEitherBranchRepeatsWhatTheReleaseStored(t *testing.T) {
	forEachRelease(t, rig.Config{Partitions: 1}, func(s *site) {
		h := &history{site: s, commands: map[string]command{}, letters: map[string]string{}}
		const rules = "fields: {encrypt: [detail.by]}\n"
		h.Run("keygen", "--field", h.path("field.key"))
		h.set("CATALOG=bank,"+h.writeCatalog("", "KNOWN"), "FIELD_KEYS="+h.path("field.key"),
			"PRODUCERS="+h.write("producers.yaml", fmt.Sprintf("version: 1\nservices:\n  cards: {topics: [%s]}\n", h.Commands[0])))
		writer, now := h.Register("decisions", fmt.Sprintf(commandWith, "detail", decision)), time.Now()
		// The origin gives each command its service, and the catalogue respells its action.
		decide := func(id, branch, by string) rig.Record {
			return writer.Record(object{
				"source": object{"sourceType": "system"}, "action": "known", "target": object{"targetType": "SYSTEM"},
				"eventTime": now, "eventId": id, "detail": object{branch: object{"by": by}},
			})
		}
		send := func(r rig.Record) string { return h.sendAll(map[string]rig.Record{"": r})[""] }
		repeats := func(id string) string { return "duplicate of " + h.commands[id].eventID }
		const conflict = "waiting letter: conflicting_id"

		old := h.Start()
		h.store(map[string]rig.Record{"plain": decide("plain", "Rejected", "emp-7")})
		h.writeCatalog(rules, "KNOWN")
		old.AwaitLog("reloaded the catalog")
		h.store(map[string]rig.Record{"encrypted": decide("encrypted", "Rejected", "emp-7")})
		old.Stop()

		h.use(h.main)
		instance := h.Start()
		for _, id := range []string{"plain", "encrypted"} {
			for _, branch := range []string{"Approved", "Rejected"} {
				rig.Equal(h.t, id+" as "+branch, h.disposition(send(decide(id, branch, "emp-7"))), repeats(id))
			}
		}
		rig.Equal(h.t, "another value", h.disposition(send(decide("plain", "Rejected", "emp-8"))), conflict)

		h.store(map[string]rig.Record{"new": decide("new", "Rejected", "emp-7"), "ordinary": h.Command(rig.Viewed("acc-1"))})
		rig.Equal(h.t, "the same new branch", h.disposition(send(decide("new", "Rejected", "emp-7"))), repeats("new"))
		rig.Equal(h.t, "another new branch", h.disposition(send(decide("new", "Approved", "emp-7"))), conflict)
		rig.Equal(h.t, "events with their branch, and the value encrypted",
			h.count(`audit.events WHERE detail ->> '@type' = 'Rejected' AND detail ->> 'by' LIKE 'enc:v1:%'`), 1)
		rig.Equal(h.t, "fingerprints that the release cannot compare", h.count(`audit.event_ids WHERE get_byte(fingerprint, 0) <> 1`), 1)

		// A protected dead letter is all that is left of a command once Kafka has lost it.
		h.writeCatalog(rules, "OTHER")
		instance.AwaitLog("reloaded the catalog")
		letter := send(decide("encrypted", "Approved", "emp-7"))
		rig.Equal(h.t, "with its action gone", h.disposition(letter), "waiting letter: unknown_action")
		ends, err := h.Admin.ListEndOffsets(h.t.Context(), h.Commands[0])
		h.Must(err)
		deleted, err := h.Admin.DeleteRecords(h.t.Context(), ends.Offsets())
		h.Must(errors.Join(err, deleted.Error()))
		h.writeCatalog(rules, "KNOWN")
		h.Run("dead-letters", "retry", letter)
		rig.Contains(h.t, h.disposition(letter), "duplicate letter")
	})
}

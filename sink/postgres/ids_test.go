package postgres

import (
	"testing"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/schemas"
)

func TestTheFirstRecordWithAnIDWins(t *testing.T) {
	sent := func(id byte, action string) event.Verdict {
		e := &event.Event{ID: uuid.UUID{id}, AuditEventV1: schemas.AuditEventV1{Action: action}}
		e.Fingerprints = event.NewFingerprints(&e.AuditEventV1)
		return event.Verdict{Event: e}
	}
	verdicts := []event.Verdict{sent(1, "A"), sent(1, "B"), sent(2, "A"), sent(2, "A"), sent(2, "B"), {Refusal: new(schemas.Refusal)}}
	known := map[uuid.UUID]event.Fingerprint{{1}: sent(1, "A").Event.Fingerprints.Stored}
	events, err := classifyRecords(verdicts, known)
	must(t, err)
	for i, want := range []event.Disposition{event.Duplicate, event.Refused, event.Stored, event.Duplicate, event.Refused, event.Refused} {
		if verdicts[i].Disposition != want {
			t.Errorf("record %d is %s, want %s", i, verdicts[i].Disposition, want)
		}
	}
	if len(events) != 1 || events[0] != verdicts[2].Event || verdicts[4].Refusal.Reason != schemas.ReasonConflictingID {
		t.Errorf("got the events %v, and the refusal %v", events, verdicts[4].Refusal)
	}

	known[uuid.UUID{1}] = event.Fingerprint{event.FingerprintVersion + 1}
	if _, err := classifyRecords(verdicts, known); !outage.IsFatal(err) {
		t.Errorf("a fingerprint of a newer release gave %v", err)
	}
}

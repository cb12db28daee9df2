package event

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/schemas"
)

func sample(detail string) *schemas.AuditEventV1 {
	return &schemas.AuditEventV1{Action: "VIEWED", Detail: schemas.Attributes{{Key: "page", Value: detail}}}
}

// Commit 6819828 computed the vectors. If this fails, commands that are stored
// would no longer be duplicates when they are sent again.
func TestFingerprintsOfVersion1NeverChange(t *testing.T) {
	vectors, err := os.ReadFile("testdata/version1.jsonl")
	if err != nil || len(vectors) == 0 {
		t.Fatal("no vectors:", err)
	}
	for line := range bytes.Lines(vectors) {
		var vector struct {
			Event       schemas.AuditEventV1
			Fingerprint string
		}
		if err := json.Unmarshal(line, &vector); err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprintf("%x", FingerprintOf(1, &vector.Event)); got != vector.Fingerprint {
			t.Errorf("got %s for %s", got, line)
		}
	}
}

func TestEveryFieldOfACommandAndNoOtherChangesItsFingerprint(t *testing.T) {
	base := FingerprintOf(1, new(schemas.AuditEventV1))
	notSent := strings.Fields("eventId originalEventId category severity ingestedAt kafkaTopic kafkaPartition kafkaOffset " +
		"schemaId schemaGuid origin corrected redacted voided")
	for _, c := range column.Added {
		if c.InCommand == nil {
			notSent = append(notSent, c.Path)
		}
	}
	for _, c := range column.All {
		e := new(schemas.AuditEventV1)
		for _, value := range []string{`"2026-01-01T00:00:00Z"`, `{"a":"b"}`, `["a"]`, `1`, `true`} {
			if json.Unmarshal([]byte(value), c.Of(e)) == nil {
				break
			}
		}
		if changed := FingerprintOf(1, e) != base; changed == slices.Contains(notSent, c.Path) {
			t.Errorf("%s changes the fingerprint: %t", c.Path, changed)
		}
	}
}

func TestAnAddedColumnCountsOnlyWhereItHasAValue(t *testing.T) {
	var tenant string
	added := []column.Column{{
		Path: "tenant", Of: func(*schemas.AuditEventV1) any { return &tenant },
		InCommand: func(*schemas.CreateAuditLogCommandV1) **string { return nil },
	}}
	e := sample("1")
	before := fingerprintOf(1, e, nil)
	if fingerprintOf(1, e, added) != before {
		t.Error("a command without the column has another fingerprint")
	}
	tenant = "t-1"
	with := fingerprintOf(1, e, added)
	e.Escaped = []string{"tenant", "t-1"}
	if with == before || with == fingerprintOf(1, e, nil) {
		t.Error("the column's value does not set the command apart")
	}
}

func TestMatchingAcrossVersions(t *testing.T) {
	// readAs gives the fingerprints of a record that version 2 reads as now, and version 1 as before.
	readAs := func(now, before string) Fingerprints {
		f := Fingerprints{Stored: FingerprintOf(2, sample(now))}
		f.AddEarlier(FingerprintOf(1, sample(before)))
		return f
	}
	redacted := func(f Fingerprint) Fingerprint { clear(f[1+fingerprintPart:]); return f }
	other := sample("a")
	other.Action = "DELETED"

	for name, c := range map[string]struct {
		sent   Fingerprints
		stored Fingerprint
		want   bool
	}{
		"read alike, stored by version 1":          {readAs("a", "a"), FingerprintOf(1, sample("a")), true},
		"read better now, stored by version 1":     {readAs("better", "a"), FingerprintOf(1, sample("a")), true},
		"read better now, stored by version 2":     {readAs("better", "a"), readAs("better", "a").Stored, true},
		"the same content from another writer":     {readAs("better", "better"), readAs("better", "a").Stored, true},
		"records that only version 2 tells apart":  {readAs("rejected", "a"), readAs("approved", "a").Stored, false},
		"version 1's reading of a version 2 event": {readAs("better", "a"), FingerprintOf(2, sample("a")), false},
		"another value":                              {readAs("b", "b"), FingerprintOf(1, sample("a")), false},
		"another value, after a redaction":           {readAs("b", "b"), redacted(FingerprintOf(1, sample("a"))), true},
		"another action, after a redaction":          {readAs("a", "a"), redacted(FingerprintOf(1, other)), false},
		"a stored fingerprint that has been emptied": {readAs("a", "a"), Fingerprint{}, false},
	} {
		if got, err := c.sent.match(c.stored, 2); got != c.want || err != nil {
			t.Errorf("%s: got %t, %v", name, got, err)
		}
	}

	if readAs("a", "a").Stored != FingerprintOf(1, sample("a")) {
		t.Error("a record that both versions read alike is stored in a form that version 1 cannot compare")
	}
	if readAs("better", "a").Stored.version() != 2 {
		t.Error("a record that version 2 reads better is stored as version 1")
	}
}

func TestAFingerprintOfANewerReleaseStopsTheInstance(t *testing.T) {
	sent := NewFingerprints(sample("a"))
	if _, err := sent.Match(FingerprintOf(FingerprintVersion+1, sample("b"))); !outage.IsFatal(err) || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyTheNamesOfBranchesMakeAVersion2Fingerprint(t *testing.T) {
	take := func(e *schemas.AuditEventV1, branches ...string) *Fingerprints {
		f := &Fingerprints{Branches: branches}
		f.Take(e)
		return f
	}
	named := func(branch string) *schemas.AuditEventV1 {
		e := sample("a")
		e.Detail = slices.Insert(e.Detail, 0, schemas.Attribute{Key: "@type", Value: branch})
		e.Extra, e.Escaped = schemas.Attributes{{Key: `\x00.@type`, Value: "X"}}, []string{`extra.\x00.@type`}
		return e
	}
	paths, released := []string{"detail.@type", `extra.\x00.@type`}, FingerprintOf(1, sample("a"))
	if take(sample("a")).Stored != released || NewFingerprints(sample("a")).Stored != released {
		t.Error("an ordinary command is not stored as version 1 stored it")
	}
	approved, rejected := take(named("Approved"), paths...), take(named("Rejected"), paths...)
	stripped := take(new(schemas.AuditEventV1), paths...)
	stripped.Allow(named("Approved"))
	for name, c := range map[string]struct {
		sent   *Fingerprints
		stored Fingerprint
		want   bool
	}{
		"the same branch":                        {approved, approved.Stored, true},
		"another branch":                         {rejected, approved.Stored, false},
		"stored by version 1":                    {rejected, released, true},
		"a writer's own key of that name":        {take(named("Approved")), released, false},
		"stored before a rule":                   {stripped, approved.Stored, true},
		"stored before a rule, by version 1":     {stripped, released, true},
		"another branch, stored before any rule": {stripped, rejected.Stored, false},
	} {
		if got, err := c.sent.Match(c.stored); got != c.want || err != nil {
			t.Errorf("%s: got %t, %v", name, got, err)
		}
	}
}

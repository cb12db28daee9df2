package retention

import (
	"errors"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestNewRefusesSettingsThatWouldLoseEvidence(t *testing.T) {
	var s config.Settings
	refused := func(says string) {
		t.Helper()
		_, err := New(&s, nil, nil, operator, nil)
		wantError(t, err, says)
	}
	refused("retention is off")
	s.Retention.Keep.Duration = 24 * time.Hour
	refused("signing-key-file")
	s.Ledger.SigningKeyFile = "key"
	refused("drops only what is archived")
}

func TestOnlyOneProcessRunsAtATime(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	_, err := f.Store.Exclusive(t.Context(), "audit.drops", time.Minute, func() error {
		_, err := f.runner.Run(t.Context())
		return err
	})
	if !errors.Is(err, ErrBusy) {
		t.Errorf("got %v, want ErrBusy", err)
	}
}

func TestDeadLettersGoByAgeUnlessAHoldCoversTheirTime(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.WriteDeadLetter("old", month(9))
	f.WriteDeadLetter("held", month(7))
	f.WriteDeadLetter("recent", month(1))
	f.hold(filter.Filter{Range: filter.Range{From: filter.Time{Time: month(7)}, To: filter.Time{Time: month(6)}}, TargetID: []string{"another"}})
	if result := f.dryRun(); result.DeadLetters != 1 {
		t.Errorf("a dry run counts %d dead letters, want 1", result.DeadLetters)
	}
	f.Assert(`SELECT count(*) = 3 FROM audit.dead_letters`)
	if result := f.run(); result.DeadLetters != 1 {
		t.Errorf("a run counts %d dead letters, want 1", result.DeadLetters)
	}
	f.Assert(`SELECT string_agg(value, ' ' ORDER BY refused_at) = 'held recent' FROM audit.dead_letters`)
	f.ApplyRequests()
	f.Assert(`SELECT detail ->> 'deadLetters' = '1' FROM audit.events WHERE action = 'AUDITSINK_RECORDS_PURGED'`)
}

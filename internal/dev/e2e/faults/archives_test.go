package faults

import (
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// The checker knows nothing of retention, so the ledger and reconcile are the checks here.
func TestArchivesAndRetentionUnderFaults(t *testing.T) {
	t.Parallel()
	w := newWorld(t, *seed, 0, rig.Config{Env: append([]string{
		"AUDITSINK_ARCHIVE_MAX_AGE=200ms", "AUDITSINK_RETENTION=120d", "AUDITSINK_RETENTION_INTERVAL=300ms",
	}, shortTimeouts...)})

	finish := w.load(*seed, *rate, 500)
	plan := w.schedule(kinds[:4], 6) // kills, lost requests and cut connections
	for n, k := range plan {
		old := rig.Viewed("acc-1")
		old.Time = time.Now().UTC().Truncate(time.Millisecond).AddDate(-1, -n%2, 0)
		w.Send(w.Command(old))
		k.inject(w)
		w.awaitWorkers()
	}
	finish()
	w.Drain()
	w.AwaitSQL(`SELECT (SELECT sum(events) FROM audit.drops WHERE swept_at IS NOT NULL) = $1`, len(plan))
	w.Drain()
	w.Run("archive", "run")

	stored := rig.Value[int](w.Deployment, `SELECT count(*) FROM audit.event_ids`)
	for flag, want := range map[string]verified{"--published": {stored - len(plan), len(plan)}, "--archive=" + w.archive: {stored, 0}} {
		if got := w.verified(flag); got != want {
			t.Errorf("verify %s found %+v, want %+v", flag, got, want)
		}
	}
	rig.Equal(t, "cuts of the dead-letter topic", rig.Value[int](w.Deployment, `SELECT count(*) FROM audit.events WHERE action = 'AUDITSINK_TOPIC_TRIMMED'`), 0)
	w.CheckLake(w.lake)
	w.Run("reconcile")
}

package rig

import "github.com/auditsink/auditsink/internal/dev/e2e/checker"

// CheckLake runs `auditsink lake sync`, and requires the lake in a folder to have each event that
// Postgres has ever stored exactly once, and no other. It returns their number.
func (d *Deployment) CheckLake(folder string) int {
	d.t.Helper()
	const ids = `SELECT event_id::text FROM audit.event_ids`
	// A running instance may store an event of its own meanwhile.
	before := Column[string](d, ids)
	d.Run("lake", "sync")
	counts, err := checker.LakeEvents(folder)
	d.Must(err)
	for _, id := range before {
		if counts[id] == 0 {
			d.t.Fatalf("event %s is not in the lake", id)
		}
	}
	for _, id := range Column[string](d, ids) {
		if counts[id] > 1 {
			d.t.Fatalf("event %s is in the lake %d times", id, counts[id])
		}
		delete(counts, id)
	}
	if len(counts) > 0 {
		d.t.Fatalf("the lake has %d events that Postgres never stored", len(counts))
	}
	return len(before)
}

//go:build realkafka

package faults

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestThroughPgBouncerInTransactionMode(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	// Behind a pooler, a connection cannot override this default once and for all.
	_, err := d.DB.Exec(t.Context(), `ALTER DATABASE `+d.DB.Config().ConnConfig.Database+` SET default_transaction_isolation = serializable`)
	d.Must(err)
	pooler, err := devstack.StartPgBouncer(t.Context(), d.Config.DatabaseURL)
	d.Must(err)
	closeAfter(t, pooler.Close)
	d.Config.DatabaseURL = pooler.URL() // for every process; the checker has its own way in

	a, b := launch(d, "a"), launch(d, "b") // both migrate
	a.AwaitReady()
	b.AwaitReady()
	awaitMembers(d, 4)
	flows(d)
	for _, at := range []rig.Boundary{insideCopy, afterCommit} {
		a.crash(at, traffic(d, 200)...)
		a.relaunch()
		d.Verify()
	}
	d.Run("dead-letters", "discard", "--all")
	if own := flows(d).OwnEvents; own != 1 {
		t.Errorf("%d own events, want the one of the discard", own)
	}
}

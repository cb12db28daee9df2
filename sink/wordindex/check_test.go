package wordindex

import (
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
)

func TestAMonthThatIsDroppedDuringACheckIsNoMismatch(t *testing.T) {
	f, ctx, old := fixture{lifecycletest.New(t), t}, t.Context(), lifecycletest.Month(3)
	f.Write(lifecycletest.Event("ann", old), lifecycletest.Event("bob", lifecycletest.Month(1)))
	f.catchUp(1)
	f.Exec(`INSERT INTO audit.retention_policy (keep, unarchived) VALUES ('1 day', true)`)
	var wrong []time.Time
	checked := make(chan error, 1)
	f.Must(pgx.BeginFunc(ctx, f.DB, func(drop pgx.Tx) error {
		if _, err := drop.Exec(ctx, `SELECT audit.drop_month($1, NULL)`, old); err != nil {
			return err
		}
		go func() {
			checked <- f.Store.View(ctx, "check the index", func(tx pgx.Tx) (err error) {
				wrong, err = Check(ctx, tx)
				return err
			})
		}()
		for waits := false; !waits && len(checked) == 0; time.Sleep(5 * time.Millisecond) {
			if err := drop.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid)))`).Scan(&waits); err != nil {
				return err
			}
		}
		return nil
	}))
	if f.Must(<-checked); len(wrong) > 0 {
		t.Errorf("the index is said to be wrong in %v", wrong)
	}
}

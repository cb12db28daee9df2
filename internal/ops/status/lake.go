package status

import (
	"context"
	"fmt"
	"time"

	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/postgres"
)

// maxLakeLag is the lag from which the lake is a problem, as in the Prometheus alert.
const maxLakeLag = 30 * time.Minute

// readLake says how far the lake has got according to the database. It does not open the lake, which may hang.
func (r *Report) readLake(ctx context.Context, s *config.Settings, store *postgres.Store) error {
	state, err := lake.ReadState(ctx, store)
	if s.Lake.URL == "" && (postgres.IsDenied(err) || err == nil && state.Statements == 0) {
		return nil
	} else if err != nil {
		return err
	}
	switch r.Lake = &state; {
	case s.Lake.URL == "": // it may have been turned off
	case state.Failure != "":
		r.problem("the lake's last sync failed: %s", terminal.Printable(state.Failure))
	case lagOf(r.Lake) > maxLakeLag:
		r.problem("the lake is %s behind: start `auditsink run` with --lake-url, or run `auditsink lake sync`", lagOf(r.Lake))
	}
	return nil
}

func lagOf(s *lake.State) time.Duration { return time.Duration(s.LagSeconds) * time.Second }

func describeLake(s *lake.State) string {
	return fmt.Sprintf("%d of %d statements; lag: %s", s.Statements, s.Sealed, lagOf(s))
}

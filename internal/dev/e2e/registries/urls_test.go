package registries_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestAContextOnAListOfURLs(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	var firstIsDown atomic.Bool
	first := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if firstIsDown.Load() {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		d.Registry.Handler().ServeHTTP(w, r)
	}))
	defer first.Close()
	d.Registry.SeedSchema("command", 1, 100, sr.Schema{Schema: deletedFirst})
	d.Registry.SeedSchema(":.prod:command", 1, 100, sr.Schema{Schema: viewedFirst})
	d.Config.Env = []string{"AUDITSINK_REGISTRY_URL=" + first.URL + "," + d.Registry.URL(), "AUDITSINK_REGISTRY_CONTEXT=prod"}

	d.Start()
	rig.Equal(t, "our subject is in the context", d.Registry.SubjectExists(":.prod:"+d.Events+"-value"), true)
	rig.Equal(t, "our subject is in the default context", d.Registry.SubjectExists(d.Events+"-value"), false)
	firstIsDown.Store(true)
	r := bare(d, viewedFirst)
	r.Value = rig.Frame(100, r.Value)
	d.Send(r)
	d.Run("produce", "--generate", "1")
	d.AwaitSQL(`SELECT count(*) = 2 FROM audit.events WHERE origin <> 'auditsink'`)
	rig.Equal(t, "action", rig.Value[string](d, `SELECT action FROM audit.events WHERE schema_id = 100`), "VIEWED")
	d.Drain()
	d.Run("reconcile")
	rig.Contains(t, d.Try("", "check").Stdout, first.URL, "HTTP 502")
}

func TestASchemaThatIsForbiddenForGoodBlocksNoPartition(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	d.Registry.SeedSchema("command", 1, 100, sr.Schema{Schema: viewedFirst})
	d.Registry.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
		if r.URL.Path == "/schemas/ids/100" {
			w.WriteHeader(http.StatusForbidden)
		}
		return r.URL.Path == "/schemas/ids/100"
	})
	d.Start()
	r := bare(d, viewedFirst)
	r.Value = rig.Frame(100, r.Value)
	d.Send(r.Refused("unknown_schema", "HTTP 403"), d.Command(rig.Viewed("acc-1")))
	d.Verify()

	d.Registry.ClearInterceptors()
	// The denial is remembered for a few seconds, so the first retry may fail.
	d.Input.Retried("unknown_schema")
	d.Await("the retry to land", func(context.Context) error {
		if rig.Value[bool](d, `SELECT state = 'landed' FROM audit.dead_letters`) {
			return nil
		}
		return fmt.Errorf("retrying: %s", d.Try("", "dead-letters", "retry", "--all").Stdout)
	})
	rig.Equal(t, "events", d.Verify().Events, 2)
}

// Package faults breaks things around the real auditsink binary, and lets the
// checker say whether each record still has its one disposition. See docs/faults.md.
package faults

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more of them fit than there are cores.
	_ = flag.Set("test.parallel", "5") // a default: the command line is parsed later
	testenv.Main(m)
}

// shortTimeouts shortens the waits for a silent instance.
var shortTimeouts = []string{"AUDITSINK_SESSION_TIMEOUT=3s", "AUDITSINK_TRANSACTION_TIMEOUT=3s"}

// deploy returns a deployment for a test that has called t.Parallel.
func deploy(t *testing.T, config rig.Config) *rig.Deployment {
	t.Helper()
	return rig.New(t, config)
}

// ownPostgres is for a test that breaks its server.
func ownPostgres(t *testing.T) *devstack.Postgres {
	t.Helper()
	server, err := devstack.StartPostgres(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	closeAfter(t, server.Close)
	return server
}

func closeAfter(t *testing.T, release func() error) {
	t.Cleanup(func() {
		if err := release(); err != nil {
			t.Error(err)
		}
	})
}

// instance is a process with a stable id, behind a proxy of its own.
type instance struct {
	*rig.Process
	*rig.Proxy
	d  *rig.Deployment
	id string
}

func launch(d *rig.Deployment, id string, flags ...string) *instance {
	i := &instance{Proxy: d.NewProxy(), d: d, id: id}
	i.relaunch(flags...)
	return i
}

func (i *instance) relaunch(flags ...string) {
	i.Process = i.d.Launch(slices.Concat(i.Flags, []string{"--instance-id=" + i.id}, flags)...)
}

// catch sends records, and returns when a batch is held at the boundary.
func (i *instance) catch(at rig.Boundary, records ...rig.Record) *rig.Trap {
	trap := i.Trap(at)
	// Under load there is nothing to send, and Send would wait for a pause in that load.
	if len(records) > 0 {
		i.d.Send(records...)
	}
	trap.Await()
	return trap
}

// crash kills the instance at a boundary, and loses what was held there.
func (i *instance) crash(at rig.Boundary, records ...rig.Record) {
	trap := i.catch(at, records...)
	i.Kill()
	trap.Drop()
}

var trafficSeed atomic.Uint64

// traffic returns new events, mixed with repeats, conflicts and junk.
func traffic(d *rig.Deployment, n int) []rig.Record {
	return slices.Collect(d.Traffic(trafficSeed.Add(1), n))
}

// flows checks the deployment after some more traffic.
func flows(d *rig.Deployment) *checker.Report {
	d.Send(traffic(d, 100)...)
	return d.Verify()
}

// awaitOutage waits until the instance is not ready, and says why.
func awaitOutage(d *rig.Deployment, p *rig.Process, why ...string) {
	d.Await(fmt.Sprintf("/readyz to say %q", why), func(context.Context) error {
		status, body := p.Get("/readyz")
		if status != 503 || slices.ContainsFunc(why, func(part string) bool { return !strings.Contains(body, part) }) {
			return fmt.Errorf("it says %d %s", status, body)
		}
		return nil
	})
}

// refuses checks that a process ends with exit code 1, and says why.
func refuses(t *testing.T, p *rig.Process, why ...string) {
	t.Helper()
	if code := p.Wait(); code != 1 {
		t.Fatalf("exit code %d, want 1", code)
	}
	for _, part := range why {
		if !strings.Contains(p.Log(), part) {
			t.Fatalf("%q is not in the log", part)
		}
	}
}

func execute(d *rig.Deployment, sql string) {
	_, err := d.DB.Exec(context.Background(), sql)
	d.Must(err)
}

// catalogWith returns the flag for the bank catalogue with more actions.
func catalogWith(t *testing.T, actions ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "extra.yaml")
	text := "version: 1\nactions:\n"
	for _, action := range actions {
		text += "  " + action + ":\n    category: access\n    severity: info\n    sentence: \"{source} acted\"\n"
	}
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return "--catalog=bank," + path
}

// acted returns a command with an action of catalogWith.
func acted(d *rig.Deployment, action string) rig.Record {
	c := rig.Viewed("acc-1")
	c.Action = action
	return d.Command(c)
}

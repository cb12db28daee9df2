// Package installations tests that a database, a cluster, a group and its topics stay together.
package installations

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const release = "6819828f342a99454961ffd7e811a4198cf5307e"

func deploy(t *testing.T, config rig.Config) *rig.Deployment {
	t.Helper()
	config.Partitions, config.Env = 1, append(config.Env, "AUDITSINK_WORKERS=1")
	return rig.New(t, config)
}

// beside returns an empty deployment on the same cluster, with names of its own.
func beside(t *testing.T, d *rig.Deployment) *rig.Deployment {
	return deploy(t, rig.Config{Brokers: d.Config.Brokers})
}

// send sends commands that only their places identify.
func send(d *rig.Deployment, n int) {
	for i := range n {
		c := rig.Viewed(fmt.Sprint("acc-", i))
		c.ID = ""
		d.Send(d.Command(c))
	}
}

func withKey(t *testing.T, d *rig.Deployment) (flag string) {
	key := t.TempDir() + "/key"
	d.Run("keygen", key)
	return "--signing-key-file=" + key
}

// refused checks that run exits and check fails, each with the cause and the other texts.
func refused(t *testing.T, d *rig.Deployment, flags []string, cause string, texts ...string) {
	t.Helper()
	texts = append(texts, cause+": ", "auditsink rebind")
	run := d.Try("", append([]string{"run"}, flags...)...)
	rig.Equal(t, "run's exit code", run.Code, 1)
	rig.Contains(t, run.Stderr, texts...)
	check := d.Try("", append([]string{"check", "--timeout=1m"}, flags...)...)
	rig.Equal(t, "check's exit code", check.Code, 1)
	rig.Contains(t, check.Stdout, texts...)
}

// assertUntouched checks that a deployment has its command topic, and nothing else.
func assertUntouched(t *testing.T, d *rig.Deployment) {
	t.Helper()
	rig.Equal(t, "the database was migrated", rig.Value[bool](d, `SELECT to_regnamespace('audit') IS NOT NULL`), false)
	rig.Equal(t, "a schema was registered", d.Registry.SubjectExists(d.Events+"-value"), false)
	topics, err := kadm.NewClient(d.NewClient()).ListTopics(t.Context())
	d.Must(err)
	own := slices.DeleteFunc(topics.Names(), func(name string) bool { return !strings.HasPrefix(name, d.Group) })
	rig.Equal(t, "topics", fmt.Sprint(own), fmt.Sprint(d.Commands))
}

// rebind accepts the set-up, which only a reason does.
func rebind(t *testing.T, d *rig.Deployment, flags ...string) string {
	t.Helper()
	listing := d.Try("", append([]string{"rebind"}, flags...)...)
	rig.Equal(t, "the listing's exit code", listing.Code, 1)
	rig.Contains(t, listing.Stderr, "--reason")
	return d.Run(append([]string{"rebind", "--reason=ticket 7", "--operator=ops"}, flags...)...)
}

func awaitRecorded(d *rig.Deployment, cause string) {
	d.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events WHERE action = 'AUDITSINK_REBOUND' AND source_id = 'ops'
		AND detail->>'reason' = 'ticket 7' AND detail->>'cause' = $1)`, cause)
}

func deleteGroup(d *rig.Deployment) {
	d.Await("the group to be deleted", func(ctx context.Context) error {
		_, err := d.Admin.DeleteGroup(ctx, d.Group)
		return err
	})
}

func execute(t *testing.T, d *rig.Deployment, sql string) {
	_, err := d.DB.Exec(t.Context(), sql)
	d.Must(err)
}

const producersEvents = `SELECT count(*) FROM audit.events WHERE action = 'VIEWED'`

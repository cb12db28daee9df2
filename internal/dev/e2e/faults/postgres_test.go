package faults

import (
	"errors"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestPostgresStopsInTheMiddleOfABatch(t *testing.T) {
	t.Parallel()
	server := ownPostgres(t)
	d := deploy(t, rig.Config{DatabaseURL: server.URL()})
	one := launch(d, "one")
	one.AwaitReady()
	for at, mode := range map[rig.Boundary]devstack.StopMode{
		insideCopy: devstack.StopFast, beforeCommit: devstack.StopImmediate, afterCommit: devstack.StopImmediate,
	} {
		t.Log("Postgres stops", at)
		trap := one.catch(at, traffic(d, 100)...)
		d.Must(server.Stop(mode))
		trap.Release()
		awaitOutage(d, one.Process, "postgres")
		d.Must(server.Start(t.Context()))
		d.DB.Reset()
		flows(d)
	}
	one.AwaitReady()
}

func TestPostgresTurnsReadOnly(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	p := d.Start()
	flows(d)
	admin, err := d.DB.Acquire(t.Context())
	d.Must(err)
	defer admin.Release()
	alter := "ALTER DATABASE " + admin.Conn().Config().Database
	_, err = admin.Exec(t.Context(), alter+" SET default_transaction_read_only = on")
	d.Must(err)
	execute(d, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name LIKE 'auditsink%'`)
	d.Send(traffic(d, 100)...)
	awaitOutage(d, p, "25006")

	// As after a failover, open connections stay read-only, and new ones are not.
	_, err = admin.Exec(t.Context(), alter+" RESET default_transaction_read_only")
	d.Must(err)
	flows(d)
}

func TestPostgresFillsItsDisk(t *testing.T) {
	t.Parallel()
	server := ownPostgres(t)
	d := deploy(t, rig.Config{DatabaseURL: server.URL()})
	fill, free := smallDisk(t, d, server)
	p := d.Start()
	flows(d)
	fill()
	d.Send(traffic(d, 1000)...)
	awaitOutage(d, p, "53100")
	free()
	flows(d)
}

// smallDisk puts new tables on a tmpfs. Without the right to mount one, a
// trigger raises the same error.
func smallDisk(t *testing.T, d *rig.Deployment, server *devstack.Postgres) (fill, free func()) {
	const size = 16 << 20
	dir := filepath.Join(server.Dir(), "small")
	d.Must(os.Mkdir(dir, 0o700))
	if out, err := exec.Command("mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", dir).CombinedOutput(); err != nil {
		t.Logf("the full disk is simulated, as no tmpfs can be mounted: %s", out)
		execute(d, `CREATE FUNCTION disk_full() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END'`)
		return func() {
				execute(d, `CREATE TRIGGER disk_full AFTER INSERT ON audit.events EXECUTE FUNCTION disk_full()`)
			},
			func() { execute(d, `DROP FUNCTION disk_full CASCADE`) }
	}
	closeAfter(t, exec.Command("umount", "--lazy", dir).Run)
	data, err := os.Stat(server.DataDir())
	d.Must(err)
	d.Must(os.Chown(dir, int(data.Sys().(*syscall.Stat_t).Uid), -1))
	execute(d, `CREATE TABLESPACE small LOCATION '`+dir+`'`)
	execute(d, `ALTER DATABASE postgres SET default_tablespace = small`)
	ballast := filepath.Join(dir, "ballast")
	return func() {
		if err := os.WriteFile(ballast, make([]byte, size), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("the disk did not fill: %v", err)
		}
	}, func() { d.Must(os.Remove(ballast)) }
}

func TestADatabaseThatIsNotUTF8IsRefused(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	latin, err := url.Parse(d.Config.DatabaseURL)
	d.Must(err)
	latin.Path += "_latin"
	name := strings.TrimPrefix(latin.Path, "/")
	execute(d, "CREATE DATABASE "+name+" TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'")
	defer execute(d, "DROP DATABASE "+name+" WITH (FORCE)")
	refuses(t, d.Spawn("run", "--database-url="+latin.String()), "LATIN1", "UTF8")
}

func TestARestoredPostgresRefillsItself(t *testing.T) {
	t.Parallel()
	server := ownPostgres(t)
	d := deploy(t, rig.Config{DatabaseURL: server.URL()})
	one := launch(d, "one")
	one.AwaitReady()
	flows(d)

	t.Log("under a running instance, while repeats of the lost events arrive")
	d.Must(server.Backup(t.Context()))
	lost := traffic(d, 300)
	d.Send(lost...)
	d.Verify()
	restore(t, d, server)
	d.Send(lost...)
	d.Verify()

	t.Log("with rules that would decide otherwise, and a crash during the refill")
	d.Must(server.Backup(t.Context()))
	d.Send(acted(d, "NEW").Refused("unknown_action", "action"))
	flows(d)
	one.Stop()
	restore(t, d, server)
	rules := []string{catalogWith(t, "NEW"), "--max-event-age=1h"}
	trap := one.Trap(afterCommit)
	one.relaunch(rules...)
	trap.Await()
	one.Kill()
	trap.Drop()
	one.relaunch(rules...)
	d.Send(acted(d, "NEW"))
	d.Verify()
}

func TestARetriedDeadLetterOutlastsARestore(t *testing.T) {
	t.Parallel()
	server := ownPostgres(t)
	d := deploy(t, rig.Config{DatabaseURL: server.URL()})
	p := d.Start()
	refused := func() {
		d.Send(acted(d, "NEW").Refused("unknown_action", "action"), rig.Record{Value: acted(d, "NEVER").Value}.Refused("unknown_action", "action"))
		d.Verify()
	}
	refused() // the backup has these dead letters
	d.Must(server.Backup(t.Context()))
	refused() // and lacks these
	p.Stop()

	p = d.Start(catalogWith(t, "NEW"))
	if out := d.Try("", "dead-letters", "retry", "--all").Stdout; !strings.Contains(out, "2 landed, 0 were duplicates, 2 were refused again") {
		t.Fatal(out)
	}
	d.Input.Retried("unknown_action")
	d.Verify()
	p.Stop()

	restore(t, d, server)
	d.Start(catalogWith(t, "NEW", "NEVER")) // under which all four would land
	if report := d.Verify(); report.Events != 2 || report.OwnEvents != 5 {
		t.Errorf("%s; want the two that landed, and the events of the retry and of two changes each of catalogue and of settings", report)
	}
}

func restore(t *testing.T, d *rig.Deployment, server *devstack.Postgres) {
	t.Helper()
	d.Must(server.Restore(t.Context()))
	d.DB.Reset()
	d.Input.Restored()
}

package devstack

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
)

// PgBouncer is a real pooler in transaction mode.
type PgBouncer struct {
	dir, url string
	process  *Process
}

// Taking server connections in turn, and wiping each after every transaction,
// breaks whatever relies on a session.
const pgbouncerConfig = `[databases]
* = host=%s port=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users.txt
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
server_reset_query = DISCARD ALL
server_reset_query_always = 1
`

// StartPgBouncer starts one in front of a database.
func StartPgBouncer(ctx context.Context, databaseURL string) (*PgBouncer, error) {
	dir, err := os.MkdirTemp("", "auditsink-pgbouncer-")
	if err != nil {
		return nil, fmt.Errorf("create a directory for PgBouncer: %w", err)
	}
	b := &PgBouncer{dir: dir}
	if err := b.start(ctx, databaseURL); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return b, nil
}

func (b *PgBouncer) start(ctx context.Context, databaseURL string) error {
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		if program, err = exec.LookPath("/usr/sbin/pgbouncer"); err != nil {
			return errors.New("found no PgBouncer; install it (on Debian: apt-get install pgbouncer)")
		}
	}
	u, err := url.Parse(databaseURL)
	if err != nil {
		return errors.New("start PgBouncer: the database must be named by a postgres:// URL")
	}
	owner, err := postgresOwner() // it refuses root, too
	if err != nil {
		return err
	}
	ports, err := FreePorts(1)
	if err != nil {
		return err
	}
	password, _ := u.User.Password()
	err = errors.Join(
		os.WriteFile(filepath.Join(b.dir, "pgbouncer.ini"), fmt.Appendf(nil, pgbouncerConfig, u.Hostname(), u.Port(), ports[0]), 0o644),
		os.WriteFile(filepath.Join(b.dir, "users.txt"), fmt.Appendf(nil, "%q %q\n", u.User.Username(), password), 0o644))
	if err == nil && owner != nil {
		err = os.Chown(b.dir, int(owner.Uid), int(owner.Gid))
	}
	if err != nil {
		return fmt.Errorf("configure PgBouncer: %w", err)
	}
	u.Host = Loopback(ports[0])
	b.url = u.String()

	cmd := exec.Command(program, "pgbouncer.ini")
	cmd.Dir, cmd.SysProcAttr = b.dir, &syscall.SysProcAttr{Credential: owner}
	if b.process, err = StartProcess("PgBouncer", cmd, filepath.Join(b.dir, "log"), syscall.SIGKILL); err != nil {
		return err
	}
	return b.process.Await(ctx, func(ctx context.Context) error { return execSQL(ctx, b.url, "SELECT 1") })
}

// URL leads to the database through the pooler.
func (b *PgBouncer) URL() string { return b.url }

// Close stops it and removes its files.
func (b *PgBouncer) Close() error {
	return errors.Join(b.process.Stop(syscall.SIGKILL), os.RemoveAll(b.dir))
}

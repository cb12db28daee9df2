package devstack

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/jackc/pgx/v5"
)

// StopMode is one of the ways in which Postgres shuts down.
type StopMode syscall.Signal

const (
	// StopFast ends the sessions and writes a checkpoint.
	StopFast = StopMode(syscall.SIGINT)
	// StopImmediate is a crash: the next start replays the write-ahead log.
	StopImmediate = StopMode(syscall.SIGQUIT)
)

// Postgres is a real server with its data in a temporary directory.
type Postgres struct {
	// Settings are passed to the server at each Start.
	Settings map[string]string

	dir, binDir, password string
	port                  int
	owner                 *syscall.Credential // nil: the current user
	process               *Process
}

// StartPostgres creates a cluster and starts it. The settings add to the
// defaults and override them.
func StartPostgres(ctx context.Context, settings map[string]string) (*Postgres, error) {
	return startPostgres(ctx, "", settings)
}

// StartPostgresInMemory is StartPostgres with the data in a file system in memory, if the machine has
// a large one and TMPDIR names no other place. It suits tests, which make and drop hundreds of databases.
func StartPostgresInMemory(ctx context.Context, settings map[string]string) (*Postgres, error) {
	const shared, room = "/dev/shm", 4 << 30
	var stat syscall.Statfs_t
	if os.Getenv("TMPDIR") != "" || syscall.Statfs(shared, &stat) != nil || float64(stat.Bavail)*float64(stat.Bsize) < room {
		return StartPostgres(ctx, settings)
	}
	return startPostgres(ctx, shared, settings)
}

func startPostgres(ctx context.Context, parent string, settings map[string]string) (*Postgres, error) {
	dir, err := os.MkdirTemp(parent, "auditsink-postgres-")
	if err != nil {
		return nil, fmt.Errorf("create a directory for Postgres: %w", err)
	}
	p := &Postgres{dir: dir, password: rand.Text(), Settings: map[string]string{
		"listen_addresses":        "127.0.0.1",
		"unix_socket_directories": "",
		"max_connections":         "300",
		"fsync":                   "on",
		"timezone":                "UTC",
	}}
	maps.Copy(p.Settings, settings)
	if err = p.initialize(ctx); err == nil {
		err = p.Start(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Postgres) initialize(ctx context.Context) (err error) {
	if p.owner, err = postgresOwner(); err != nil {
		return err
	}
	if p.binDir, err = postgresBinDir(ctx, p.dir); err != nil {
		return err
	}
	passwordFile := filepath.Join(p.dir, "password")
	if err := errors.Join(p.handOver(p.dir), p.writeFile(passwordFile, []byte(p.password))); err != nil {
		return fmt.Errorf("hand Postgres its directory and its password: %w", err)
	}
	// A password even on loopback: a superuser can run programs as the owner.
	out, err := p.Command(ctx, "initdb", "--username=postgres", "--pwfile="+passwordFile,
		"--auth=scram-sha-256", "--encoding=UTF8", "--locale=C", "--no-sync").CombinedOutput()
	if err != nil {
		return fmt.Errorf("run initdb in %s (TMPDIR chooses the place): %w\n%s", p.dir, err, out)
	}
	// Last, to leave others little time to take the port.
	ports, err := FreePorts(1)
	if err != nil {
		return err
	}
	p.port = ports[0]
	return nil
}

// handOver gives a file or a directory to the account that runs the server.
func (p *Postgres) handOver(path string) error {
	if p.owner == nil {
		return nil
	}
	return os.Chown(path, int(p.owner.Uid), int(p.owner.Gid))
}

// writeFile writes a file for the server.
func (p *Postgres) writeFile(path string, content []byte) error {
	if err := os.WriteFile(path, content, 0o600); err != nil {
		return err
	}
	return p.handOver(path)
}

// Start starts a stopped server again, on the same port and data, and waits
// until it takes connections.
func (p *Postgres) Start(ctx context.Context) (err error) {
	if p.process.running() {
		return errors.New("start Postgres: it is running")
	}
	var args []string
	for name, value := range p.Settings {
		args = append(args, "-c", name+"="+value)
	}
	cmd := p.Command(context.WithoutCancel(ctx), "postgres", args...)
	if p.process, err = StartProcess("Postgres", cmd, p.LogFile(), syscall.Signal(StopImmediate)); err != nil {
		return err
	}
	// A standby would refuse a SELECT if the default isolation level is serializable.
	return p.process.Await(ctx, func(ctx context.Context) error { return execSQL(ctx, p.URL(), "SHOW port") })
}

// Stop stops the server and keeps its data.
func (p *Postgres) Stop(mode StopMode) error { return p.process.Stop(syscall.Signal(mode)) }

// Close stops the server and removes its data.
func (p *Postgres) Close() error { return errors.Join(p.Stop(StopImmediate), os.RemoveAll(p.dir)) }

// URL connects as the superuser to the database postgres.
func (p *Postgres) URL() string {
	return fmt.Sprintf("postgres://postgres:%s@%s/postgres?sslmode=disable", p.password, Loopback(p.port))
}

// Dir is a place where Command's tools may write, such as for a backup.
func (p *Postgres) Dir() string { return p.dir }

// DataDir holds the cluster.
func (p *Postgres) DataDir() string { return filepath.Join(p.dir, "data") }

// BinDir holds the server and its tools.
func (p *Postgres) BinDir() string { return p.binDir }

// LogFile holds what the server has logged, across restarts.
func (p *Postgres) LogFile() string { return filepath.Join(p.dir, "postgres.log") }

// Command prepares a tool such as pg_dump, to run as the owner of the data
// and with the PG variables set for this server.
func (p *Postgres) Command(ctx context.Context, tool string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(p.binDir, tool), args...)
	cmd.Dir = p.dir
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: p.owner}
	// Not the caller's environment, whose PG variables may name another server.
	cmd.Env = []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + p.dir, "LC_ALL=C",
		"PGDATA=" + p.DataDir(), "PGHOST=127.0.0.1", "PGUSER=postgres", "PGPASSWORD=" + p.password,
	}
	if p.port != 0 {
		cmd.Env = append(cmd.Env, "PGPORT="+strconv.Itoa(p.port))
	}
	return cmd
}

// CreateDatabase creates an empty UTF-8 database on the server at serverURL
// and returns its URL.
func CreateDatabase(ctx context.Context, serverURL, name string) (string, error) {
	u, err := url.Parse(serverURL)
	if err != nil || (u.Scheme != "postgres" && u.Scheme != "postgresql") {
		// The parser's error would repeat the password.
		return "", errors.New("create a database: the server must be named by a postgres:// URL")
	}
	err = execSQL(ctx, serverURL, "CREATE DATABASE "+pgx.Identifier{name}.Sanitize()+" TEMPLATE template0 ENCODING 'UTF8'")
	if err != nil {
		return "", fmt.Errorf("create database %s: %w", name, err)
	}
	u.Path = "/" + name
	return u.String(), nil
}

// DropDatabase drops a database, ending the sessions that still use it.
func DropDatabase(ctx context.Context, serverURL, name string) error {
	if err := execSQL(ctx, serverURL, "DROP DATABASE IF EXISTS "+pgx.Identifier{name}.Sanitize()+" WITH (FORCE)"); err != nil {
		return fmt.Errorf("drop database %s: %w", name, err)
	}
	return nil
}

func execSQL(ctx context.Context, databaseURL, statement string) error {
	conn, err := pgx.Connect(ctx, databaseURL)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	_, err = conn.Exec(ctx, statement)
	return err
}

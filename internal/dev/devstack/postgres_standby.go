package devstack

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
)

// StartStandby starts a hot standby that streams from the running server,
// asynchronously. It has a port and a directory of its own, and the same password.
func (p *Postgres) StartStandby(ctx context.Context) (*Postgres, error) {
	dir, err := os.MkdirTemp("", "auditsink-standby-")
	if err != nil {
		return nil, fmt.Errorf("create a directory for the standby: %w", err)
	}
	standby := &Postgres{Settings: maps.Clone(p.Settings), dir: dir, binDir: p.binDir, password: p.password, owner: p.owner}
	if err := standby.copyFrom(ctx, p); err != nil {
		return nil, errors.Join(err, standby.Close())
	}
	return standby, nil
}

func (p *Postgres) copyFrom(ctx context.Context, primary *Postgres) error {
	err := errors.Join(p.handOver(p.dir), primary.baseBackup(ctx, p.DataDir()), p.writeFile(filepath.Join(p.DataDir(), "standby.signal"), nil))
	if err != nil {
		return fmt.Errorf("copy Postgres for a standby: %w", err)
	}
	p.Settings["primary_conninfo"] = fmt.Sprintf("host=127.0.0.1 port=%d user=postgres", primary.port) // Command gives it the password
	ports, err := FreePorts(1)
	if err != nil {
		return err
	}
	p.port = ports[0]
	return p.Start(ctx)
}

// StopStreaming restarts a standby without its link to the primary, so that it
// receives nothing that is committed from now on.
func (p *Postgres) StopStreaming(ctx context.Context) error {
	if err := p.Stop(StopFast); err != nil {
		return err
	}
	p.Settings["primary_conninfo"] = ""
	return p.Start(ctx)
}

// FailOverTo crashes the server and promotes the standby, which takes over its
// port as it would a floating address. What the standby has not received is lost.
func (p *Postgres) FailOverTo(ctx context.Context, standby *Postgres) error {
	if err := errors.Join(p.Stop(StopImmediate), standby.Stop(StopFast)); err != nil {
		return err
	}
	standby.port = p.port
	if err := standby.Start(ctx); err != nil {
		return err
	}
	return execSQL(ctx, standby.URL(), "SELECT pg_promote()")
}

package devstack

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
)

func (p *Postgres) backupDir() string { return filepath.Join(p.dir, "backup") }

// Backup takes a base backup of the running server, for one Restore.
func (p *Postgres) Backup(ctx context.Context) error {
	out, err := p.Command(ctx, "pg_basebackup", "--pgdata="+p.backupDir(), "--checkpoint=fast", "--no-sync", "--no-manifest").CombinedOutput()
	if err != nil {
		return fmt.Errorf("back Postgres up: %w\n%s", err, out)
	}
	return nil
}

// Restore crashes the server and starts it from the backup, so that all later
// commits are lost.
func (p *Postgres) Restore(ctx context.Context) error {
	err := p.Stop(StopImmediate)
	if err == nil {
		err = os.RemoveAll(p.DataDir())
	}
	if err == nil {
		err = os.Rename(p.backupDir(), p.DataDir())
	}
	if err != nil {
		return fmt.Errorf("restore Postgres: %w", err)
	}
	return p.Start(ctx)
}

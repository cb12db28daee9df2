package devstack

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/jackc/pgx/v5"
)

func (p *Postgres) backupDir() string { return filepath.Join(p.dir, "backup") }

// Backup takes a base backup of the running server, for one Restore.
func (p *Postgres) Backup(ctx context.Context) error {
	if err := p.baseBackup(ctx, p.backupDir()); err != nil {
		return fmt.Errorf("back Postgres up: %w", err)
	}
	return nil
}

// baseBackup does the work of pg_basebackup, which not every installation has.
func (p *Postgres) baseBackup(ctx context.Context, dir string) error {
	conn, err := pgx.Connect(ctx, p.URL())
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	// The slot keeps the WAL until the session ends.
	if _, err := conn.Exec(ctx, `SELECT pg_create_physical_replication_slot('backup_' || pg_backend_pid(), true, true), pg_backup_start('devstack', true)`); err != nil {
		return err
	}
	if err := p.copyFiles(p.DataDir(), dir, "postmaster.pid", "pg_replslot/*", "pg_wal"); err != nil {
		return err
	}
	var label []byte
	if err := conn.QueryRow(ctx, `SELECT labelfile FROM pg_backup_stop(false)`).Scan(&label); err != nil {
		return err
	}
	if err := p.copyFiles(filepath.Join(p.DataDir(), "pg_wal"), filepath.Join(dir, "pg_wal")); err != nil {
		return err
	}
	return p.writeFile(filepath.Join(dir, "backup_label"), label)
}

// copyFiles copies a tree that the server is changing, without the paths that match a pattern.
func (p *Postgres) copyFiles(from, to string, without ...string) error {
	return fs.WalkDir(os.DirFS(from), ".", func(name string, entry fs.DirEntry, err error) error {
		omitted := slices.ContainsFunc(without, func(pattern string) bool {
			matches, _ := path.Match(pattern, name) // the patterns are well formed
			return matches
		})
		switch target := filepath.Join(to, name); {
		case err != nil:
		case omitted && entry.IsDir():
			return fs.SkipDir
		case omitted:
		case entry.IsDir():
			return errors.Join(os.Mkdir(target, 0o700), p.handOver(target))
		default:
			var content []byte
			if content, err = os.ReadFile(filepath.Join(from, name)); err == nil {
				return p.writeFile(target, content)
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // the server has removed it, and the WAL says so
		}
		return err
	})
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

package devstack

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
)

// PID is the process id of the running server, whose children do its work.
func (p *Postgres) PID() int { return p.process.PID() }

// Keep stops the server in place of Close, and leaves Dir for ResumePostgres.
// It returns a shell command that starts the server by hand, at the same URL.
func (p *Postgres) Keep() (start string, err error) {
	if err := p.Stop(StopFast); err != nil {
		return "", err
	}
	settings := fmt.Appendf(nil, "port = %d\n", p.port)
	for name, value := range p.Settings {
		settings = fmt.Appendf(settings, "%s = '%s'\n", name, value)
	}
	err = errors.Join(
		os.WriteFile(filepath.Join(p.DataDir(), "postgresql.auto.conf"), settings, 0o600),
		os.WriteFile(filepath.Join(p.dir, "url"), []byte(p.URL()), 0o600))
	if err != nil {
		return "", fmt.Errorf("keep Postgres: %w", err)
	}
	start = fmt.Sprintf("%s -D %s -l %s start", filepath.Join(p.binDir, "pg_ctl"), p.DataDir(), filepath.Join(p.DataDir(), "by-hand.log"))
	if p.owner != nil {
		account, err := user.LookupId(strconv.Itoa(int(p.owner.Uid)))
		if err != nil {
			return "", fmt.Errorf("name the owner of Postgres: %w", err)
		}
		start = "runuser -u " + account.Username + " -- " + start
	}
	return start, nil
}

// ResumePostgres starts the server that Keep left in dir. If it was started by
// hand, it is used as it is, and Stop leaves it running.
func ResumePostgres(ctx context.Context, dir string) (*Postgres, error) {
	text, err := os.ReadFile(filepath.Join(dir, "url"))
	if err != nil {
		return nil, fmt.Errorf("find a kept Postgres: %w", err)
	}
	p := &Postgres{dir: dir}
	u, err := url.Parse(string(text))
	if err == nil {
		p.password, _ = u.User.Password()
		p.port, err = strconv.Atoi(u.Port())
	}
	if err != nil {
		return nil, fmt.Errorf("find a kept Postgres: the file url in %s is damaged", dir)
	}
	if execSQL(ctx, p.URL(), "SELECT 1") == nil {
		return p, nil
	}
	if p.owner, err = postgresOwner(); err != nil {
		return nil, err
	}
	if p.binDir, err = postgresBinDir(ctx, dir); err != nil {
		return nil, err
	}
	if err := p.Start(ctx); err != nil {
		return nil, errors.Join(err, p.Stop(StopImmediate))
	}
	return p, nil
}

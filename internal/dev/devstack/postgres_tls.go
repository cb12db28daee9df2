package devstack

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
)

// RequireTLS restarts the server so that every role but the superuser needs
// TLS and a client certificate from the authority, as well as its password.
func (p *Postgres) RequireTLS(ctx context.Context, server, authority *Certificate) error {
	const rules = "host all postgres 127.0.0.1/32 scram-sha-256\n" +
		"hostssl all all 127.0.0.1/32 scram-sha-256 clientcert=verify-ca\n"
	for setting, content := range map[string]string{
		"ssl_cert_file": server.CertPEM, "ssl_key_file": server.KeyPEM, "ssl_ca_file": authority.CertPEM, "hba_file": rules,
	} {
		path := filepath.Join(p.dir, setting)
		err := os.WriteFile(path, []byte(content), 0o600)
		if err == nil && p.owner != nil {
			err = os.Chown(path, int(p.owner.Uid), int(p.owner.Gid))
		}
		if err != nil {
			return fmt.Errorf("write Postgres's %s: %w", setting, err)
		}
		p.Settings[setting] = path
	}
	p.Settings["ssl"] = "on"
	if err := p.Stop(StopFast); err != nil {
		return err
	}
	return p.Start(ctx)
}

package postgres

import (
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// poolConfig reads the URL, the password and the certificates that the URL names.
func poolConfig(s config.Database) (*pgxpool.Config, error) {
	url, password := s.Secrets()
	if !url.IsSet() {
		return nil, config.Missing("database-url")
	}
	text, err := url.Read()
	if err != nil {
		return nil, err
	}
	cfg, err := parseURL(text)
	if err != nil {
		return nil, err
	}
	conn := cfg.ConnConfig
	if password.IsSet() {
		if conn.Password, err = password.Read(); err != nil {
			return nil, err
		}
	}
	// Named statements would live in a session.
	conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = 5 * time.Second
	}
	if _, set := conn.RuntimeParams["application_name"]; !set {
		conn.RuntimeParams["application_name"] = "auditsink"
	}
	conn.RuntimeParams["client_encoding"] = "UTF8"
	return cfg, nil
}

// parseURL drops the parser's own error, which quotes the URL and cannot find
// the password to hide in one that is malformed.
func parseURL(text string) (*pgxpool.Config, error) {
	text = strings.TrimSpace(text)
	cfg, err := pgxpool.ParseConfig(text)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("--database-url names a file that cannot be read: %w", file)
	}
	if err != nil || misread(text, cfg.ConnConfig) {
		return nil, errors.New("--database-url is not valid: expected postgres://USER:PASSWORD@HOST:PORT/DATABASE, " +
			"with any other @ and the password percent-encoded, and any certificates in PEM")
	}
	tls := cfg.ConnConfig.TLSConfig
	verifies := tls != nil && (!tls.InsecureSkipVerify || tls.VerifyPeerCertificate != nil)
	if strings.Contains(text, "sslrootcert=") && !verifies {
		return nil, errors.New("--database-url has an sslrootcert that its sslmode would ignore: set sslmode=verify-full")
	}
	return cfg, nil
}

var parameterName = regexp.MustCompile(`^[\w.$-]+$`)

// misread reports whether the parser may have taken part of a password for a
// host or a parameter, which errors would then print. For example, it takes a
// URL with a wrong scheme, or with none, for the name of a parameter.
func misread(text string, conn *pgx.ConnConfig) bool {
	for name := range conn.RuntimeParams {
		if !parameterName.MatchString(name) {
			return true
		}
	}
	return (strings.HasPrefix(text, "postgres://") || strings.HasPrefix(text, "postgresql://")) && config.HasUnescapedAt(text)
}

package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// takesBankRules reports whether the flags of `auditsink run` leave the rules to us, and keep the
// catalogue in whose words the rules named bank are written. A configuration file may change either.
func takesBankRules(flags []string) bool {
	var catalogs []string
	for i, flag := range flags {
		name, value, joined := strings.Cut(flag, "=")
		if !joined && i+1 < len(flags) {
			value = flags[i+1]
		}
		switch name {
		case "--alert-rules", "--config":
			return false
		case "--catalog":
			catalogs = append(catalogs, strings.Split(value, ",")...)
		}
	}
	return len(catalogs) == 0 || slices.Contains(catalogs, "bank")
}

// failedLogins is how many it takes to fire the rule failed-logins.
const failedLogins = 5

// sendFailedLogins makes the samples for an alert. They cannot be in the file of samples, because
// rules do not see events that are over an hour old.
func (s stack) sendFailedLogins(ctx context.Context) error {
	const login = `{"service":"mobile-app","source":{"sourceType":"CUSTOMER","sourceId":"cust-42","sourceMetaAttributes":{"IP_ADDRESS":"203.0.113.66"}},` +
		`"action":"LOGGED_IN","target":{"targetType":"CUSTOMER","targetId":"cust-42"},"outcome":"FAILURE","resultCode":"WRONG_PASSWORD","eventTime":%q}` + "\n"
	var commands []byte
	for i := range failedLogins {
		commands = fmt.Appendf(commands, login, time.Now().Add(time.Duration(i)*time.Millisecond).Format("2006-01-02T15:04:05.000Z07:00"))
	}
	file := filepath.Join(filepath.Dir(s.log), "failed-logins.jsonl")
	if err := os.WriteFile(file, commands, 0o600); err != nil {
		return fmt.Errorf("write the failed logins: %w", err)
	}
	_, err := s.output(ctx, "produce", file)
	return err
}

// showAlert waits for the alert on the failed logins, unless the flags had those refused.
func (s stack) showAlert(ctx context.Context, db *pgx.Conn) error {
	const logins = `SELECT event_id FROM audit.events WHERE source_id = 'cust-42' AND result_code = 'WRONG_PASSWORD' AND event_time > now() - interval '1 hour'`
	var stored int
	if err := db.QueryRow(ctx, `SELECT count(*) FROM (`+logins+`) logins`).Scan(&stored); err != nil || stored < failedLogins {
		return err
	}
	err := s.process.Await(ctx, func(ctx context.Context) error {
		if err := db.QueryRow(ctx, `SELECT FROM audit.alerts WHERE event_ids && ARRAY(`+logins+`)`).Scan(); err != nil {
			return fmt.Errorf("the failed logins have fired no alert: %w", err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	fmt.Printf("The last %d were failed logins of cust-42, and the rules named bank have fired an alert.\n", failedLogins)
	return showRows(ctx, db, "audit.alerts", `
		SELECT to_char(fired_at, 'YYYY-MM-DD HH24:MI:SS') AS fired, rule, severity, count::text AS events, title FROM audit.alerts ORDER BY fired_at`)
}

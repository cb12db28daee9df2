package main

import (
	"context"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
)

// generate gives the viewer a week to show, which ends with some failed logins. So many events and
// dead letters are stored already.
func (s stack) generate(ctx context.Context, db *pgx.Conn, before int) error {
	sent := failedLogins
	// Each stream is even, so two give the histogram a shape.
	for span, n := range map[string]int{"168h": 3000, "36h": 1000 - failedLogins} {
		if _, err := s.output(ctx, "produce", "--generate", strconv.Itoa(n), "--span", span, "--targets", "500"); err != nil {
			return err
		}
		sent += n
	}
	if err := s.sendFailedLogins(ctx); err != nil {
		return err
	}
	err := s.process.Await(ctx, func(ctx context.Context) error {
		var stored int
		err := db.QueryRow(ctx, `SELECT count(*) + (SELECT count(*) FROM audit.dead_letters) FROM audit.events WHERE `+notOwn).Scan(&stored)
		if err == nil && stored < before+sent {
			return fmt.Errorf("%d of %d generated commands have reached Postgres", stored-before, sent)
		}
		return err
	})
	if err == nil {
		fmt.Printf("\nThen sent %d made-up commands from the last week, for the viewer.\n", sent)
	}
	return err
}

// viewerLink has a new token in its fragment, which a browser sends to no server.
func (s stack) viewerLink(ctx context.Context) (string, error) {
	token, err := s.output(ctx, "token", "create", "--name", "demo", "--role", "admin")
	if err != nil {
		return "", err
	}
	return "http://" + s.httpAddr + "/#token=" + url.QueryEscape(strings.TrimSpace(token)), nil
}

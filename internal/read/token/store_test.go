package token

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var olga = event.Operator("olga")

func TestATokenFromCreationToRevocation(t *testing.T) {
	db, ctx := readtest.New(t), t.Context()
	checker := NewChecker(db.Store)
	expect := func(secret string, role Role, inactive string) *Principal {
		t.Helper()
		p, err := checker.Authenticate(ctx, secret)
		if err != nil || p.Name != "vera" || p.Role != role || p.Inactive != inactive {
			t.Fatalf("got %+v, %v; want %s %q", p, err, role, inactive)
		}
		return p
	}
	first, err := Create(ctx, db.Store, olga, "vera", Viewer, "", 0)
	readtest.Must(t, err)
	before := expect(first, Viewer, "")
	if row := readtest.Column[string](t, db, `SELECT t::text FROM audit.tokens t`)[0]; strings.Contains(row, first) || before.ExpiresAt != nil {
		t.Errorf("the row holds the secret or an expiry: %s", row)
	}
	if _, err := Create(ctx, db.Store, olga, "vera", Admin, "", 0); err == nil {
		t.Error("a name that is in use was accepted")
	}

	readtest.Must(t, Revoke(ctx, db.Store, olga, "vera"))
	expect(first, Viewer, "revoked")
	if Revoke(ctx, db.Store, olga, "vera") == nil {
		t.Error("a token was revoked twice")
	}

	second, err := Create(ctx, db.Store, olga, "vera", Admin, "", time.Hour)
	readtest.Must(t, err)
	if expect(second, Admin, "").ID == before.ID {
		t.Error("the new token has the old one's id")
	}
	db.Exec(t, `UPDATE audit.tokens SET expires_at = expires_at - interval '1h'`)
	expect(second, Admin, "expired")

	var actions []string
	for _, e := range db.TakeOwnEvents(t) {
		actions = append(actions, e.Action)
	}
	if want := []string{"AUDITSINK_TOKEN_CREATED", "AUDITSINK_TOKEN_REVOKED", "AUDITSINK_TOKEN_CREATED"}; !slices.Equal(actions, want) {
		t.Errorf("recorded %q", actions)
	}
	db.Exec(t, `ALTER TABLE audit.outbox ADD CHECK (false)`)
	_, createErr := Create(ctx, db.Store, olga, "unrecorded", Admin, "", 0)
	if tokens, err := List(ctx, db.Store); createErr == nil || err != nil || len(tokens) != 2 {
		t.Errorf("a creation that cannot be recorded gave %v, and left %+v: %v", createErr, tokens, err)
	}
}

func TestBatchedLookUpsEachGetTheirOwnResult(t *testing.T) {
	db := readtest.New(t)
	checker := NewChecker(db.Store)
	secrets := map[Role]string{}
	for _, role := range roles {
		secret, err := Create(t.Context(), db.Store, olga, string(role), role, "", 0)
		readtest.Must(t, err)
		secrets[role] = secret
	}
	var requests sync.WaitGroup
	for i := range 60 {
		requests.Go(func() {
			if p, err := checker.Authenticate(t.Context(), fmt.Sprint(prefix, i)); !errors.Is(err, ErrUnknown) {
				t.Errorf("a wrong token gave %+v, %v", p, err)
			}
		})
		requests.Go(func() {
			role := roles[i%len(roles)]
			if p, err := checker.Authenticate(t.Context(), secrets[role]); err != nil || p.Role != role {
				t.Errorf("the %s's token gave %+v, %v", role, p, err)
			}
		})
	}
	requests.Wait()

	// Only a lower bound is checked, so a slow machine cannot fail this.
	start := time.Now()
	for range 5 {
		_, _ = checker.Authenticate(t.Context(), prefix+"wrong")
	}
	if took := time.Since(start); took < 200*time.Millisecond {
		t.Errorf("5 failed look-ups took %v, which is more than 20 a second", took)
	}
}

func TestAScopeCannotBeShed(t *testing.T) {
	db := readtest.New(t)
	checker := NewChecker(db.Store)
	secret, err := Create(t.Context(), db.Store, olga, "lena", Viewer, "service:loans", 0)
	readtest.Must(t, err)
	if p, err := checker.Authenticate(t.Context(), secret); err != nil || p.Scope != "service:loans" {
		t.Fatalf("got %+v, %v", p, err)
	}
	if scope, _ := db.TakeOwnEvents(t)[0].Detail.Get("scope"); scope != "service:loans" {
		t.Errorf("its event has the scope %q", scope)
	}
	// This is how versions without scopes look for a token.
	if found := readtest.Column[string](t, db, `SELECT name FROM audit.tokens WHERE hash = sha256($1)`, []byte(secret)); len(found) > 0 {
		t.Error("an older instance would accept it, for all events")
	}
	for _, edit := range []string{`scope = 'service:loans OR service:cards'`, `scope = ''`, `scope = NULL`, `token_id = gen_random_uuid()`} {
		db.Exec(t, `UPDATE audit.tokens SET `+edit)
		if p, err := checker.Authenticate(t.Context(), secret); !errors.Is(err, ErrUnknown) {
			t.Errorf("after %s: got %+v, %v", edit, p, err)
		}
	}
}

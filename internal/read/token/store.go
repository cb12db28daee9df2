package token

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/postgres"
)

// prefix lets secret scanners recognise a token that has leaked.
const prefix = "auditsink_"

// A counted repetition of these Unicode classes would compile to megabytes, so CheckName
// checks the length separately.
var validName = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN._@+/: -]*$`)

// CheckName refuses a name that would not read plainly in the log.
func CheckName(name string) error {
	if !validName.MatchString(name) || utf8.RuneCountInString(name) > 63 || strings.HasSuffix(name, " ") {
		return errors.New("a name is 1 to 63 letters, digits, inner spaces and . _ @ + / : -, and starts with a letter or a digit")
	}
	return nil
}

// IsOwn reports whether a secret has the form of those that Create makes.
func IsOwn(secret string) bool { return strings.HasPrefix(secret, prefix) }

// hash needs no salt or stretching: a secret has 260 random bits.
func hash(secret string) []byte {
	sum := sha256.Sum256([]byte(secret))
	return sum[:]
}

// scopedHash is the stored hash of a token with a scope. Versions without scopes would let such a
// token read everything. They cannot find it by this hash, as they look only for the hash of text
// that starts with prefix.
func scopedHash(secret string) []byte { return hash("scoped " + secret) }

// Token is a row of audit.tokens, without the hash of its secret.
type Token struct {
	ID        uuid.UUID  `json:"id"`
	Name      string     `json:"name"`
	Role      Role       `json:"role"`
	CreatedAt time.Time  `json:"createdAt"`
	ExpiresAt *time.Time `json:"expiresAt"`
	// State is active, expired or revoked.
	State string `json:"state"`
	// Scope is as in Principal.
	Scope string `json:"scope,omitempty"`
}

// derivedVersion is the UUID version of an id that deriveID made. Older tokens have random ids.
const derivedVersion = 8

// deriveID binds a token's id to its secret, name, role, expiry and scope. The log names a token
// by its id, so whoever edits the row ends the token, or gets one that no event created.
func (t *Token) deriveID(secretHash []byte) uuid.UUID {
	var expiry int64
	if t.ExpiresAt != nil {
		expiry = t.ExpiresAt.UnixMicro()
	}
	content := fmt.Appendf(nil, "auditsink token %x %x %s %d", secretHash, t.Name, t.Role, expiry)
	if t.Scope != "" {
		content = fmt.Appendf(content, " %x", t.Scope)
	}
	return uuid.NewHash(sha256.New(), uuid.Nil, content, derivedVersion)
}

const columns = `token_id, name, role, created_at, expires_at,
	CASE WHEN revoked_at IS NOT NULL THEN 'revoked' WHEN expires_at <= now() THEN 'expired' ELSE 'active' END, coalesce(scope, '')`

// Create makes a token, and returns its secret. With no scope it reads every event, and with no
// lifetime it never expires.
func Create(ctx context.Context, store *postgres.Store, by event.Actor, name string, role Role, scope string, lifetime time.Duration) (string, error) {
	secret := prefix + strings.ToLower(rand.Text()+rand.Text())
	t, sum := Token{Name: name, Role: role, Scope: scope}, hash(secret)
	if scope != "" {
		sum = scopedHash(secret)
	}
	// Postgres's clock ends a token, so that clock starts it too.
	err := store.View(ctx, "read the time", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT now(), now() + nullif($1::interval, '0')`, lifetime).Scan(&t.CreatedAt, &t.ExpiresAt)
	})
	if err != nil {
		return "", err
	}
	err = change(ctx, store, by, "TOKEN_CREATED", `INSERT INTO audit.tokens (token_id, name, role, hash, created_at, expires_at, scope)
		VALUES ($1, $2, $3, $4, $5, $6, nullif($7, '')) ON CONFLICT DO NOTHING`, t.deriveID(sum), name, role, sum, t.CreatedAt, t.ExpiresAt, scope)
	if errors.Is(err, pgx.ErrNoRows) {
		return "", fmt.Errorf("there is a token named %q: choose another name, or revoke that one first", name)
	}
	return secret, err
}

// Revoke ends the token of that name, from its next request on.
func Revoke(ctx context.Context, store *postgres.Store, by event.Actor, name string) error {
	err := change(ctx, store, by, "TOKEN_REVOKED", `UPDATE audit.tokens SET revoked_at = now() WHERE name = $1 AND revoked_at IS NULL`, name)
	if errors.Is(err, pgx.ErrNoRows) {
		return fmt.Errorf("there is no token named %q, or it is revoked already: see `auditsink token list`", name)
	}
	return err
}

// change runs a statement on one token, and records that in the same transaction.
func change(ctx context.Context, store *postgres.Store, by event.Actor, action, statement string, args ...any) error {
	err := store.Update(ctx, "change a token", func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, statement+` RETURNING `+columns, args...)
		t, err := pgx.CollectOneRow(rows, pgx.RowToStructByPos[Token])
		if err != nil {
			return err
		}
		detail := map[string]string{"role": string(t.Role), "tokenId": t.ID.String()}
		if t.ExpiresAt != nil {
			detail["expiresAt"] = t.ExpiresAt.UTC().Format(time.RFC3339)
		}
		if t.Scope != "" {
			detail["scope"] = t.Scope
		}
		return store.QueueOwn(ctx, tx, event.Own(by, action, TypeOwn, t.Name, detail))
	})
	if postgres.IsDenied(err) {
		return errors.New("only the owner of the schema can create and revoke tokens: connect as that role")
	}
	return err
}

// List returns every token there has been, by name.
func List(ctx context.Context, store *postgres.Store) ([]Token, error) {
	return selectTokens[Token](ctx, store, `SELECT `+columns+` FROM audit.tokens ORDER BY name, created_at`)
}

func selectTokens[T any](ctx context.Context, store *postgres.Store, query string, args ...any) (tokens []T, err error) {
	err = store.View(ctx, "read the tokens", func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, query, args...)
		tokens, err = pgx.CollectRows(rows, pgx.RowToStructByPos[T])
		return err
	})
	return tokens, err
}

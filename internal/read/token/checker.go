package token

import (
	"context"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	// failurePause delays the next batch after one in which a token failed, which limits the
	// queries that wrong tokens can cause.
	failurePause = 50 * time.Millisecond
	// lookupTimeout bounds the wait for Postgres.
	lookupTimeout = 5 * time.Second
)

// Checker authenticates the tokens that Create made. Anyone can cause a look-up, so all
// waiting look-ups are batched into one query, and one query runs at a time. A flood of
// wrong tokens thus takes at most one connection, and delays valid tokens without refusing
// any.
type Checker struct {
	store *postgres.Store
	// running is held by the batch that is querying Postgres.
	running sync.Mutex
	// cleared has the tokens that the whole log was found not to have revoked, since clearedSince.
	// running guards both.
	cleared      map[uuid.UUID]bool
	clearedSince time.Time

	mu   sync.Mutex
	next *lookupBatch
}

// lookupBatch is the look-ups that share one query. The query starts after all of their
// requests arrived, so it sees every earlier revocation.
type lookupBatch struct {
	secrets []string
	done    chan struct{}
	// found has the tokens by their stored hashes.
	found map[string]Token
	err   error
}

// token returns the token of a secret. One that was made with a scope never works without any.
func (b *lookupBatch) token(secret string) (Token, bool) {
	if t, found := b.found[string(scopedHash(secret))]; found {
		return t, t.Scope != ""
	}
	t, found := b.found[string(hash(secret))]
	return t, found
}

// NewChecker returns a Checker that uses one of the store's connections at most.
func NewChecker(store *postgres.Store) *Checker { return &Checker{store: store} }

// Authenticate returns the principal of a secret, or ErrUnknown. For an expired or revoked
// token it returns a principal with Inactive set.
func (c *Checker) Authenticate(ctx context.Context, secret string) (*Principal, error) {
	b := c.enqueue(secret)
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-b.done:
	}
	if b.err != nil {
		return nil, b.err
	}
	t, found := b.token(secret)
	if !found {
		return nil, ErrUnknown
	}
	p := &Principal{Type: TypeOwn, ID: t.ID.String(), Name: t.Name, Role: t.Role, ExpiresAt: t.ExpiresAt, Scope: t.Scope}
	if t.State != "active" {
		p.Inactive = t.State
	}
	return p, nil
}

func (c *Checker) enqueue(secret string) *lookupBatch {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.next == nil {
		c.next = &lookupBatch{done: make(chan struct{}), found: map[string]Token{}}
		go c.run(c.next)
	}
	c.next.secrets = append(c.next.secrets, secret)
	return c.next
}

func (c *Checker) run(b *lookupBatch) {
	c.running.Lock()
	defer c.running.Unlock()
	c.mu.Lock()
	c.next = nil
	c.mu.Unlock()

	b.err = b.query(c)
	close(b.done)
	for _, secret := range b.secrets {
		if t, found := b.token(secret); !found || t.State != "active" {
			time.Sleep(failurePause)
			return
		}
	}
}

// query uses a context of its own, so that one client that disconnects cannot fail the
// others in the batch.
func (b *lookupBatch) query(c *Checker) error {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	type hashed struct {
		Hash []byte
		Token
	}
	var hashes [][]byte
	for _, secret := range b.secrets {
		hashes = append(hashes, hash(secret), scopedHash(secret))
	}
	tokens, err := selectTokens[hashed](ctx, c.store, `SELECT hash, `+columns+` FROM audit.tokens WHERE hash = ANY($1)`, hashes)
	for _, t := range tokens {
		if t.State == "active" && t.ID.Version() == derivedVersion && t.ID != t.deriveID(t.Hash) {
			continue // its row was edited
		}
		if t.State == "active" {
			if revoked, err := c.revokedInLog(ctx, t.Token); err != nil {
				return err
			} else if revoked {
				t.State = "revoked"
			}
		}
		b.found[string(t.Hash)] = t.Token
	}
	return err
}

// revokedInLog reports whether an event has revoked a token, whatever its row says. It does not
// wait for a lock on the events, since every request waits for it. `verify` finds a use that slips through.
//
// To look in every partition takes longer than most searches, so that is done once a minute, and
// otherwise only among the last day's events.
func (c *Checker) revokedInLog(ctx context.Context, t Token) (revoked bool, err error) {
	if time.Since(c.clearedSince) > time.Minute {
		c.cleared, c.clearedSince = map[uuid.UUID]bool{}, time.Now()
	}
	var since time.Time
	if c.cleared[t.ID] {
		since = time.Now().AddDate(0, 0, -1)
	}
	err = c.store.View(ctx, "look for a token's revocation", func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SET LOCAL lock_timeout = '20ms'; SET LOCAL plan_cache_mode = force_generic_plan`); err != nil {
			return err
		}
		// A count keeps the planner from scanning a partition in the hope of an early match.
		return tx.QueryRow(ctx, `SELECT count(*) > 0 FROM audit.events WHERE target_type = 'API_TOKEN' AND target_id = $1
			AND origin = 'auditsink' AND action = 'AUDITSINK_TOKEN_REVOKED' AND detail ->> 'tokenId' = $2 AND event_time >= $3`, t.Name, t.ID.String(), since).Scan(&revoked)
	})
	if postgres.IsLocked(err) {
		return false, nil
	}
	c.cleared[t.ID] = err == nil && !revoked
	return revoked, err
}

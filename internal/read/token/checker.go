package token

import (
	"context"
	"sync"
	"time"

	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	// failurePause follows a round in which a token failed.
	failurePause = 50 * time.Millisecond
	// lookupTimeout bounds the wait for Postgres.
	lookupTimeout = 5 * time.Second
)

// Checker checks the tokens that Create made. Anyone can cause a look-up, so
// all that are waiting share one query, and one runs at a time. A flood thus
// takes one connection at most, and delays valid tokens without refusing any.
type Checker struct {
	store *postgres.Store
	// running is held by the round that is running.
	running sync.Mutex

	mu   sync.Mutex
	next *lookupBatch
}

// lookupBatch is one query. It starts after all of its requests came, so it misses no revocation.
type lookupBatch struct {
	hashes [][]byte
	done   chan struct{}
	found  map[string]Token
	err    error
}

// NewChecker returns a Checker that uses one of the store's connections at most.
func NewChecker(store *postgres.Store) *Checker { return &Checker{store: store} }

// Authenticate returns the holder of a secret, even of a lapsed one, or ErrUnknown.
func (c *Checker) Authenticate(ctx context.Context, secret string) (*Principal, error) {
	sum := hash(secret)
	b := c.enqueue(sum)
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-b.done:
	}
	if b.err != nil {
		return nil, b.err
	}
	t, found := b.found[string(sum)]
	if !found {
		return nil, ErrUnknown
	}
	p := &Principal{Type: TypeOwn, ID: t.ID.String(), Name: t.Name, Role: t.Role, ExpiresAt: t.ExpiresAt}
	if t.State != "active" {
		p.Inactive = t.State
	}
	return p, nil
}

func (c *Checker) enqueue(sum []byte) *lookupBatch {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.next == nil {
		c.next = &lookupBatch{done: make(chan struct{}), found: map[string]Token{}}
		go c.run(c.next)
	}
	c.next.hashes = append(c.next.hashes, sum)
	return c.next
}

func (c *Checker) run(b *lookupBatch) {
	c.running.Lock()
	defer c.running.Unlock()
	c.mu.Lock()
	c.next = nil
	c.mu.Unlock()

	b.err = b.query(c.store)
	close(b.done)
	for _, sum := range b.hashes {
		if b.found[string(sum)].State != "active" {
			time.Sleep(failurePause)
			return
		}
	}
}

// query has a context of its own, or one client that hangs up would fail the others.
func (b *lookupBatch) query(store *postgres.Store) error {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	type hashed struct {
		Hash []byte
		Token
	}
	tokens, err := selectTokens[hashed](ctx, store, `SELECT hash, `+columns+` FROM audit.tokens WHERE hash = ANY($1)`, b.hashes)
	for _, t := range tokens {
		b.found[string(t.Hash)] = t.Token
	}
	return err
}

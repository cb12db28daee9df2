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
	// roundPatience bounds the wait for Postgres.
	roundPatience = 5 * time.Second
)

// Checker checks the tokens that Create made. Anyone can cause a look-up, so
// all that are waiting share one query, and one runs at a time. A flood thus
// takes one connection at most, and delays valid tokens without refusing any.
type Checker struct {
	store *postgres.Store
	// turn is held by the round that is running.
	turn sync.Mutex

	mu   sync.Mutex
	next *round
}

// round is one query. It starts after all of its requests came, so it misses no revocation.
type round struct {
	hashes [][]byte
	done   chan struct{}
	found  map[string]Token
	err    error
}

// NewChecker returns a Checker that uses one of the store's connections at most.
func NewChecker(store *postgres.Store) *Checker { return &Checker{store: store} }

// Look returns the holder of a secret, even of a lapsed one, or ErrUnknown.
func (c *Checker) Look(ctx context.Context, secret string) (*Holder, error) {
	sum := hash(secret)
	r := c.join(sum)
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-r.done:
	}
	if r.err != nil {
		return nil, r.err
	}
	t, found := r.found[string(sum)]
	if !found {
		return nil, ErrUnknown
	}
	h := &Holder{Type: TypeOwn, ID: t.ID.String(), Name: t.Name, Role: t.Role, ExpiresAt: t.ExpiresAt}
	if t.State != "active" {
		h.Lapsed = t.State
	}
	return h, nil
}

func (c *Checker) join(sum []byte) *round {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.next == nil {
		c.next = &round{done: make(chan struct{}), found: map[string]Token{}}
		go c.run(c.next)
	}
	c.next.hashes = append(c.next.hashes, sum)
	return c.next
}

func (c *Checker) run(r *round) {
	c.turn.Lock()
	defer c.turn.Unlock()
	c.mu.Lock()
	c.next = nil
	c.mu.Unlock()

	r.err = r.ask(c.store)
	close(r.done)
	for _, sum := range r.hashes {
		if r.found[string(sum)].State != "active" {
			time.Sleep(failurePause)
			return
		}
	}
}

// ask has a context of its own, or one client that hangs up would fail the others.
func (r *round) ask(store *postgres.Store) error {
	ctx, cancel := context.WithTimeout(context.Background(), roundPatience)
	defer cancel()
	type hashed struct {
		Hash []byte
		Token
	}
	tokens, err := read[hashed](ctx, store, `SELECT hash, `+columns+` FROM audit.tokens WHERE hash = ANY($1)`, r.hashes)
	for _, t := range tokens {
		r.found[string(t.Hash)] = t.Token
	}
	return err
}

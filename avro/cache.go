package avro

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/twmb/franz-go/pkg/sr"
	"golang.org/x/sync/errgroup"

	"github.com/auditsink/auditsink/schemas"
)

const (
	maxKnown   = 1024
	maxUnknown = 1 << 16
	maxLookups = 4 // at a time

	// A lagging replica of the registry may not have a schema that was just
	// registered. So for a record younger than replicaLagWindow, a "not found" is
	// believed only if it is repeated after replicaLagPause.
	replicaLagWindow = 10 * time.Second
	replicaLagPause  = time.Second
	// A confirmed miss is cached for missTTL. A record that is newer than the miss
	// causes an earlier lookup, though at most one every recheckPause.
	missTTL      = 3 * time.Second
	recheckPause = 100 * time.Millisecond
)

// cachedSchema holds a schema's compiled plan, or the refusal that every record of
// this schema gets.
type cachedSchema struct {
	plan    *node
	refusal *schemas.Refusal
	notAvro bool // so no Avro payload was written with it
}

// cachedMiss records that the registry does not give a schema.
type cachedMiss struct {
	refusal *schemas.Refusal
	denied  bool      // by a 4xx that has lasted
	asked   time.Time // a schema registered after this time may exist
	expires time.Time
}

// cache keeps the registry's answers. A cached answer never waits for a lookup.
type cache struct {
	registry
	known   *lru.Cache[schemaKey, cachedSchema]
	unknown *lru.Cache[schemaKey, cachedMiss]

	// lookupLock is a mutex whose wait a context can cancel. It makes callers who want
	// the same schema share one request, and it guards the fields below it.
	lookupLock chan struct{}
	list       schemaList
	lastDenial time.Time

	now   func() time.Time
	sleep func(context.Context, time.Duration) error
}

func newCache(client *sr.Client) *cache {
	c := &cache{registry: registry{client, apicurioClient(client)}, lookupLock: make(chan struct{}, 1), now: time.Now, sleep: sleep}
	// New fails only for a size below one.
	c.known, _ = lru.New[schemaKey, cachedSchema](maxKnown)
	c.unknown, _ = lru.New[schemaKey, cachedMiss](maxUnknown)
	return c
}

// plan returns the plan for one record. It trusts a cached miss even if the record is
// newer than the miss, because prefetch has already looked again, once for the whole
// batch.
func (c *cache) plan(ctx context.Context, key schemaKey, produced time.Time) (*node, error) {
	for start := (time.Time{}); ; {
		if k, ok := c.known.Get(key); ok {
			if k.refusal != nil {
				return nil, k.refusal
			}
			return k.plan, nil
		}
		if start.IsZero() {
			start = c.now()
		}
		if u, ok := c.unknown.Get(key); ok {
			if start.Before(u.expires) {
				return nil, u.refusal
			}
			if c.isRecent(u.asked) {
				produced = time.Time{} // The miss expired during the batch, which has already waited for replicas.
			}
		}
		if err := c.prefetch(ctx, map[schemaKey]demand{key: {newest: produced}}); err != nil {
			return nil, err
		}
	}
}

func (c *cache) isNotAvro(key schemaKey) bool {
	k, _ := c.known.Peek(key)
	return k.notAvro
}

// demand describes the records of a batch that name one schema.
type demand struct {
	newest  time.Time
	records int
}

// prefetch gets an answer for each key in wanted. It deletes from wanted as it goes.
func (c *cache) prefetch(ctx context.Context, wanted map[schemaKey]demand) error {
	if c.dropCached(wanted); len(wanted) == 0 {
		return nil
	}
	select {
	case c.lookupLock <- struct{}{}:
		defer func() { <-c.lookupLock }()
	case <-ctx.Done():
		return fmt.Errorf("wait for the registry: %w", ctx.Err())
	}
	c.dropCached(wanted)

	denied := map[schemaKey]*missingError{}
	ask := c.askEach
	if len(wanted) > maxAskedTwice {
		ask = c.askMany
	}
	if err := ask(ctx, wanted, denied); err != nil {
		return err
	}
	return c.confirmDenials(ctx, denied)
}

// askEach looks each schema up, and again after a pause if a replica may lag. It adds
// the denied ones to denied.
func (c *cache) askEach(ctx context.Context, wanted map[schemaKey]demand, denied map[schemaKey]*missingError) error {
	if err := c.sleep(ctx, c.untilRecheck(wanted)); err != nil {
		return err
	}
	// A writer that keeps sending one unknown id costs the pause only once.
	final := func(key schemaKey) bool {
		u, missed := c.unknown.Peek(key)
		return missed && c.isRecent(u.asked) || !c.isRecent(wanted[key].newest)
	}
	if err := c.lookUp(ctx, slices.Collect(maps.Keys(wanted)), wanted, denied, final); err != nil || len(wanted) == 0 {
		return err
	}
	if err := c.sleep(ctx, replicaLagPause); err != nil {
		return err
	}
	return c.lookUp(ctx, slices.Collect(maps.Keys(wanted)), wanted, denied, always)
}

func always(schemaKey) bool { return true }

func (c *cache) isRecent(t time.Time) bool { return c.now().Sub(t) < replicaLagWindow }

func (c *cache) cacheMiss(key schemaKey, refusal *schemas.Refusal, asked time.Time) {
	c.unknown.Add(key, cachedMiss{refusal: refusal, asked: asked, expires: c.now().Add(missTTL)})
}

// dropCached removes from wanted the keys that need no lookup. A cached miss counts
// only if it is newer than the key's newest record.
func (c *cache) dropCached(wanted map[schemaKey]demand) {
	now := c.now()
	maps.DeleteFunc(wanted, func(key schemaKey, d demand) bool {
		if _, ok := c.known.Get(key); ok {
			return true
		}
		// Kafka rounds timestamps down to the millisecond.
		u, ok := c.unknown.Get(key)
		return ok && now.Before(u.expires) && u.asked.Sub(d.newest) >= time.Millisecond
	})
}

// untilRecheck returns how long to wait, so that no missing schema is looked up more
// than once every recheckPause.
func (c *cache) untilRecheck(wanted map[schemaKey]demand) (wait time.Duration) {
	for key := range wanted {
		if u, ok := c.unknown.Peek(key); ok {
			wait = max(wait, recheckPause-c.now().Sub(u.asked))
		}
	}
	return wait
}

// lookUp fetches the schemas of keys, caches the answers, and takes the keys out of wanted.
// A denied one goes to denied. One that is not found stays, unless final says that this
// miss needs no confirmation.
func (c *cache) lookUp(ctx context.Context, keys []schemaKey, wanted map[schemaKey]demand, denied map[schemaKey]*missingError, final func(schemaKey) bool) error {
	asked := c.now()
	missing, err := c.fetch(ctx, keys)
	for _, key := range keys {
		switch miss := missing[key]; {
		case miss == nil:
		case miss.denial != nil:
			denied[key] = miss
		case final(key):
			c.cacheMiss(key, miss.refusal, asked)
		default:
			continue
		}
		delete(wanted, key)
	}
	return err
}

// fetch caches the schemas that the registry serves, and returns why it did not serve the others.
func (c *cache) fetch(ctx context.Context, keys []schemaKey) (map[schemaKey]*missingError, error) {
	var mu sync.Mutex
	missing := map[schemaKey]*missingError{}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxLookups)
	for _, key := range keys {
		group.Go(func() error {
			schema, err := c.load(ctx, key)
			if miss, ok := errors.AsType[*missingError](err); ok {
				mu.Lock()
				defer mu.Unlock()
				missing[key] = miss
				return nil
			}
			if err == nil {
				c.known.Add(key, schema)
				c.unknown.Remove(key)
			}
			return err
		})
	}
	return missing, group.Wait()
}

func sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return nil
	}
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return fmt.Errorf("wait for the registry: %w", ctx.Err())
	}
}

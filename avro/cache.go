package avro

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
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
}

// cachedMiss records that the registry does not have a schema.
type cachedMiss struct {
	refusal *schemas.Refusal
	asked   time.Time // a schema registered after this time may exist
	expires time.Time
}

// cache keeps the registry's answers. A cached answer never waits for a lookup.
type cache struct {
	client  *sr.Client
	known   *lru.Cache[schemaKey, cachedSchema]
	unknown *lru.Cache[schemaKey, cachedMiss]

	// lookupLock is a mutex whose wait a context can cancel. It makes callers who want
	// the same schema share one request, and it guards throttle.
	lookupLock chan struct{}
	throttle   lookupThrottle

	now   func() time.Time
	sleep func(context.Context, time.Duration) error
}

func newCache(client *sr.Client) *cache {
	c := &cache{client: client, lookupLock: make(chan struct{}, 1), now: time.Now, sleep: sleep}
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
		if err := c.prefetch(ctx, map[schemaKey]time.Time{key: produced}); err != nil {
			return nil, err
		}
	}
}

// prefetch gets an answer for each key in wanted, which maps it to the time of
// its newest record. It deletes from wanted as it goes.
func (c *cache) prefetch(ctx context.Context, wanted map[schemaKey]time.Time) error {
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

	if c.shouldThrottle(len(wanted)) {
		if err := c.cacheUnlistedAsMisses(ctx, wanted); err != nil {
			return err
		}
		return c.lookUp(ctx, wanted, func(schemaKey) bool { return true })
	}
	if err := c.sleep(ctx, c.untilRecheck(wanted)); err != nil {
		return err
	}
	// A writer that keeps sending one unknown id costs the pause only once.
	final := func(key schemaKey) bool {
		u, missed := c.unknown.Peek(key)
		return missed && c.isRecent(u.asked) || !c.isRecent(wanted[key])
	}
	if err := c.lookUp(ctx, wanted, final); err != nil || len(wanted) == 0 {
		return err
	}
	if err := c.sleep(ctx, replicaLagPause); err != nil {
		return err
	}
	return c.lookUp(ctx, wanted, func(schemaKey) bool { return true })
}

func (c *cache) isRecent(t time.Time) bool { return c.now().Sub(t) < replicaLagWindow }

func (c *cache) cacheMiss(key schemaKey, refusal *schemas.Refusal, asked time.Time) {
	c.unknown.Add(key, cachedMiss{refusal: refusal, asked: asked, expires: c.now().Add(missTTL)})
}

// dropCached removes from wanted the keys that need no lookup. A cached miss counts
// only if it is newer than the key's newest record.
func (c *cache) dropCached(wanted map[schemaKey]time.Time) {
	now := c.now()
	maps.DeleteFunc(wanted, func(key schemaKey, produced time.Time) bool {
		if _, ok := c.known.Get(key); ok {
			return true
		}
		// Kafka rounds timestamps down to the millisecond.
		u, ok := c.unknown.Get(key)
		return ok && now.Before(u.expires) && u.asked.Sub(produced) >= time.Millisecond
	})
}

// untilRecheck returns how long to wait, so that no missing schema is looked up more
// than once every recheckPause.
func (c *cache) untilRecheck(wanted map[schemaKey]time.Time) (wait time.Duration) {
	for key := range wanted {
		if u, ok := c.unknown.Peek(key); ok {
			wait = max(wait, recheckPause-c.now().Sub(u.asked))
		}
	}
	return wait
}

// lookUp fetches each schema and caches the answers. A key that is not found stays in
// wanted, unless final says that this miss needs no confirmation.
func (c *cache) lookUp(ctx context.Context, wanted map[schemaKey]time.Time, final func(schemaKey) bool) error {
	keys := slices.Collect(maps.Keys(wanted))
	misses := make([]cachedMiss, len(keys))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxLookups)
	for i, key := range keys {
		group.Go(func() error {
			asked := c.now()
			plan, err := load(ctx, c.client, key)
			if absent, ok := errors.AsType[*notFoundError](err); ok {
				misses[i] = cachedMiss{refusal: absent.refusal, asked: asked}
				return nil
			}
			refusal, refused := errors.AsType[*schemas.Refusal](err)
			if err != nil && !refused {
				return err
			}
			c.known.Add(key, cachedSchema{plan, refusal})
			c.unknown.Remove(key)
			return nil
		})
	}
	err := group.Wait()
	for i, key := range keys {
		if misses[i].refusal != nil {
			c.throttle.misses++
			if !final(key) {
				continue
			}
			c.cacheMiss(key, misses[i].refusal, misses[i].asked)
		}
		delete(wanted, key)
	}
	return err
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

package avro

import (
	"context"
	"net/http"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/sr"
)

// maxMissesPerSecond is how many unknown schemas a second are looked up one by one.
// Above that rate, the registry's list of all schemas is used instead.
const maxMissesPerSecond = 32

const maxListPages = 100

// lookupThrottle counts recent misses. Binary junk on a topic yields many distinct
// unknown schema ids, and each would otherwise cost a request.
type lookupThrottle struct {
	since  time.Time
	misses int // since then
	list   schemaList
}

// schemaList is every schema that the registry had at one time.
type schemaList struct {
	keys            map[schemaKey]bool // nil if the registry gave no list that we trust
	asked, answered time.Time
}

// excludes reports whether the list proves that the registry lacks a schema. It proves
// nothing about a GUID if any of its entries came without one.
func (l schemaList) excludes(key schemaKey) bool {
	return len(l.keys) > 0 && !l.keys[key] && (key.id != 0 || !l.keys[schemaKey{}])
}

func (c *cache) shouldThrottle(wanted int) bool {
	if now := c.now(); now.Sub(c.throttle.since) > time.Second {
		c.throttle.since, c.throttle.misses = now, 0
	}
	return wanted > 0 && c.throttle.misses+wanted > maxMissesPerSecond
}

// cacheUnlistedAsMisses caches a miss for each wanted schema that the registry does
// not list. For recent records it first waits for lagging replicas and then fetches a
// new list, so that a schema which was just registered is found. It fetches at most
// one list a second.
func (c *cache) cacheUnlistedAsMisses(ctx context.Context, wanted map[schemaKey]time.Time) error {
	anyRecent := false
	for _, produced := range wanted {
		anyRecent = anyRecent || c.isRecent(produced)
	}
	if anyRecent {
		if err := c.sleep(ctx, replicaLagPause); err != nil {
			return err
		}
	}
	if anyRecent || c.now().Sub(c.throttle.list.answered) >= replicaLagPause {
		c.throttle.list = c.list(ctx)
	}
	for key := range wanted {
		if c.throttle.list.excludes(key) {
			c.cacheMiss(key, notRegistered(key), c.throttle.list.asked)
			delete(wanted, key)
		}
	}
	return nil
}

// list fetches the list of all schemas. It discards a list that omits a schema which
// the registry has served, since that list is filtered, by permissions or by context.
// A failure is not reported: the lookups that follow will show whether it was an
// outage.
func (c *cache) list(ctx context.Context) schemaList {
	l := schemaList{asked: c.now()}
	l.keys = listKeys(ctx, c.client)
	l.answered = c.now()
	for _, key := range c.known.Keys() {
		if l.excludes(key) {
			l.keys = nil
		}
	}
	return l
}

// listKeys returns the id and the GUID of every schema, soft-deleted ones too,
// or nil if the registry does not give them. A registry may cap a page at any
// size, so only a page that adds nothing ends the list.
func listKeys(ctx context.Context, client *sr.Client) map[schemaKey]bool {
	type entry struct {
		Subject string
		Version int
		ID      int64
		GUID    string
	}
	entries := map[entry]bool{}
	keys := map[schemaKey]bool{}
	for range maxListPages {
		var page []entry
		offset := len(entries)
		if client.Do(sr.WithParams(ctx, sr.ShowDeleted, sr.Offset(offset)), http.MethodGet, "/schemas", nil, &page) != nil {
			return nil
		}
		for _, e := range page {
			entries[e], keys[schemaKey{id: e.ID}] = true, true
			// An entry without a GUID adds the zero key, which schemaList.excludes
			// looks for.
			guid, _ := uuid.Parse(e.GUID)
			keys[schemaKey{guid: guid}] = true
		}
		if len(entries) == offset {
			return keys
		}
	}
	return nil
}

package avro

import (
	"context"
	"net/http"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/sr"
)

// maxMissesPerSecond is how many unknown schemas a second are asked for one by one.
const maxMissesPerSecond = 32

const maxListPages = 100

// lookupThrottle is the state that keeps many distinct unknown ids, such as binary junk
// on the topic gives, from costing a request each.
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

// excludes cannot judge GUIDs by a list in which some entry had none.
func (l schemaList) excludes(key schemaKey) bool {
	return len(l.keys) > 0 && !l.keys[key] && (key.id != 0 || !l.keys[schemaKey{}])
}

func (c *cache) shouldThrottle(wanted int) bool {
	if now := c.now(); now.Sub(c.throttle.since) > time.Second {
		c.throttle.since, c.throttle.misses = now, 0
	}
	return wanted > 0 && c.throttle.misses+wanted > maxMissesPerSecond
}

// cacheUnlistedAsMisses waits out any lag, then denies the wanted schemas that the registry
// does not list. Young records always get a list made after they arrived, so a
// new schema amid a flood is found. Either way there is at most one list a second.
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

// list distrusts a list that omits a schema which the registry has served, as
// one filtered by permissions or by context would. A failure is not reported:
// the lookups that follow will show whether it was an outage.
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
			// An entry without a GUID leaves the zero key: see listing.excludes.
			guid, _ := uuid.Parse(e.GUID)
			keys[schemaKey{guid: guid}] = true
		}
		if len(entries) == offset {
			return keys
		}
	}
	return nil
}

package avro

import (
	"context"
	"net/http"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/sr"
)

// floodSize is how many unknown schemas a second are asked for one by one.
const floodSize = 32

const maxListPages = 100

// flood is the state that keeps many distinct unknown ids, such as binary junk
// on the topic gives, from costing a request each.
type flood struct {
	since   time.Time
	denials int // since then
	listing listing
}

// listing is every schema that the registry had at one time.
type listing struct {
	keys            map[schemaKey]bool // nil if the registry gave no list that we trust
	asked, answered time.Time
}

// rulesOut cannot judge GUIDs by a list in which some entry had none.
func (l listing) rulesOut(key schemaKey) bool {
	return len(l.keys) > 0 && !l.keys[key] && (key.id != 0 || !l.keys[schemaKey{}])
}

func (c *cache) flooded(wanted int) bool {
	if now := c.now(); now.Sub(c.flood.since) > time.Second {
		c.flood.since, c.flood.denials = now, 0
	}
	return wanted > 0 && c.flood.denials+wanted > floodSize
}

// ruleOut waits out any lag, then denies the wanted schemas that the registry
// does not list. Young records always get a list made after they arrived, so a
// new schema amid a flood is found. Either way there is at most one list a second.
func (c *cache) ruleOut(ctx context.Context, wanted map[schemaKey]time.Time) error {
	young := false
	for _, produced := range wanted {
		young = young || c.young(produced)
	}
	if young {
		if err := c.sleep(ctx, lagPause); err != nil {
			return err
		}
	}
	if young || c.now().Sub(c.flood.listing.answered) >= lagPause {
		c.flood.listing = c.list(ctx)
	}
	for key := range wanted {
		if c.flood.listing.rulesOut(key) {
			c.deny(key, notRegistered(key), c.flood.listing.asked)
			delete(wanted, key)
		}
	}
	return nil
}

// list distrusts a list that omits a schema which the registry has served, as
// one filtered by permissions or by context would. A failure is not reported:
// the lookups that follow will show whether it was an outage.
func (c *cache) list(ctx context.Context) listing {
	l := listing{asked: c.now()}
	l.keys = listKeys(ctx, c.client)
	l.answered = c.now()
	for _, key := range c.known.Keys() {
		if l.rulesOut(key) {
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
			// An entry without a GUID leaves the zero key: see listing.rulesOut.
			guid, _ := uuid.Parse(e.GUID)
			keys[schemaKey{guid: guid}] = true
		}
		if len(entries) == offset {
			return keys
		}
	}
	return nil
}

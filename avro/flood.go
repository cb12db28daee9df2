package avro

import (
	"context"
	"time"
)

// floodSize is how many unknown schemas a second are asked for one by one.
const floodSize = 32

// flood is the state that keeps many distinct unknown ids, such as binary junk
// on the topic gives, from costing a request each.
type flood struct {
	since   time.Time
	denials int // since then
	listing listing
}

// listing is every schema that the registry had at one time.
type listing struct {
	keys  map[schemaKey]bool // nil if the registry gave no list that we trust
	asked time.Time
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
	if young || c.now().Sub(c.flood.listing.asked) >= lagPause {
		c.flood.listing = c.list(ctx)
	}
	for key := range wanted {
		if c.flood.listing.rulesOut(key) {
			c.unknown.Add(key, unknown{notRegistered(key), c.flood.listing.asked})
			delete(wanted, key)
		}
	}
	return nil
}

// list distrusts a list that omits a schema which the registry has served, as
// one filtered by permissions or by context would. A failure is not reported:
// the lookups that follow will show whether it was an outage.
func (c *cache) list(ctx context.Context) listing {
	l := listing{keys: listKeys(ctx, c.client), asked: c.now()}
	for _, key := range c.known.Keys() {
		if l.rulesOut(key) {
			return listing{asked: l.asked}
		}
	}
	return l
}

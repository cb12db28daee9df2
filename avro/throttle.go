package avro

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/schemas"
)

// Binary junk on a topic yields many distinct unknown schema ids, and each would cost a
// request or two. These limits are on the uncached schemas of one batch.
const (
	// Above maxAskedTwice, the pause for lagging replicas comes first, and each is asked for once.
	maxAskedTwice = 32
	// Above maxAskedEach, the registry's list of all schemas spares most of the requests.
	maxAskedEach = 128
	// sampleSize is how many unlisted schemas are asked for, to learn whether the list is whole.
	sampleSize = 32

	maxListPages = 100
)

// schemaList is every schema that the registry listed at one time.
type schemaList struct {
	keys            map[schemaKey]bool // nil if the registry gave no list
	asked, answered time.Time
	// filtered is set for good once the registry has served a schema that it does not
	// list, as it may for lack of a permission or in another context.
	filtered bool
}

// omits reports whether the list should have a schema and does not. It says nothing about
// a GUID if any of its entries came without one, nor about Apicurio's own ids.
func (l schemaList) omits(key schemaKey) bool {
	if key.kind == byLongID {
		key.kind = byID
	}
	return len(l.keys) > 0 && !l.keys[key] && (key.kind == byID || key.kind == byGUID && !l.keys[schemaKey{kind: byGUID}])
}

// askMany is askEach for a batch with many uncached schemas.
func (c *cache) askMany(ctx context.Context, wanted map[schemaKey]demand, denied map[schemaKey]*missingError) error {
	anyRecent := false
	for _, d := range wanted {
		anyRecent = anyRecent || c.isRecent(d.newest)
	}
	if anyRecent {
		if err := c.sleep(ctx, replicaLagPause); err != nil {
			return err
		}
	}
	if len(wanted) > maxAskedEach && !c.list.filtered {
		// A failure is not reported: the lookups that follow will show whether it was an outage.
		if anyRecent || c.now().Sub(c.list.answered) >= replicaLagPause {
			c.list = schemaList{asked: c.now(), keys: listKeys(ctx, c.client)}
			c.list.answered = c.now()
		}
		if err := c.cacheUnlistedAsMisses(ctx, wanted, denied); err != nil {
			return err
		}
	}
	return c.lookUp(ctx, slices.Collect(maps.Keys(wanted)), wanted, denied, always)
}

// cacheUnlistedAsMisses believes the list about the wanted schemas that it omits, but
// only after the registry has served none of the likeliest of them.
func (c *cache) cacheUnlistedAsMisses(ctx context.Context, wanted map[schemaKey]demand, denied map[schemaKey]*missingError) error {
	total := len(wanted)
	if err := c.lookUp(ctx, c.likeliestUnlisted(wanted), wanted, denied, always); err != nil {
		return err
	}
	if c.list.filtered = slices.ContainsFunc(c.known.Keys(), c.list.omits); c.list.filtered {
		return nil
	}
	for key := range wanted {
		if c.list.omits(key) {
			c.cacheMiss(key, schemas.Refuse(schemas.ReasonUnknownSchema,
				"%s is not in the registry's list, %s; it was one of %d uncached schemas in a batch, so only a retry will ask for it by itself",
				key, mayBeHidden, total), c.list.asked)
			delete(wanted, key)
		}
	}
	return nil
}

// likeliestUnlisted returns the unlisted schemas that a real writer may be using: those
// that several records name; the lowest ids, since a registry counts up and junk is
// spread over 31 bits; and some from all over the rest.
func (c *cache) likeliestUnlisted(wanted map[schemaKey]demand) (likely []schemaKey) {
	var single []schemaKey
	for key, d := range wanted {
		switch {
		case !c.list.omits(key):
		case d.records > 1:
			likely = append(likely, key)
		default:
			single = append(single, key)
		}
	}
	if len(single) <= sampleSize {
		return append(likely, single...)
	}
	slices.SortFunc(single, func(a, b schemaKey) int { return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.id, b.id)) })
	const half = sampleSize / 2
	likely, single = append(likely, single[:half]...), single[half:]
	for i := 1; i <= half; i++ {
		likely = append(likely, single[i*len(single)/half-1])
	}
	return likely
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
			// An entry without a GUID adds the zero one, which schemaList.omits
			// looks for.
			guid, _ := uuid.Parse(e.GUID)
			keys[schemaKey{kind: byGUID, guid: guid}] = true
		}
		if len(entries) == offset {
			return keys
		}
	}
	return nil
}

// Package avro reads records that others wrote and writes our own.
//
// A record's frame names its writer's schema (resolve.go, frame.go, apicurio.go).
// The schema is fetched (registry.go), cached (cache.go, throttle.go, denial.go) and
// compiled to a plan (plan.go), which a walker follows through the bytes (walker.go),
// filling the fields that it knows by name (fields.go) and flattening the rest
// (flatten.go).
//
// It is meant for producers and consumers too, and its exports are stable.
package avro

import (
	"cmp"
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/schemas"
)

// Options are the limits on one input record, and how it may be framed.
type Options struct {
	// MaxBytes bounds both the record's value and the keys and text that it
	// decodes to. Zero is 1 MiB.
	MaxBytes int
	// MaxDepth bounds the nesting of records, maps and arrays. Zero is 32.
	MaxDepth int
	// MaxEntries bounds the number of values of any type. Zero is 10,000.
	MaxEntries int
	// LongIDs accepts 8-byte schema ids beside 4-byte ones. IDKind implies it, and so does
	// a registry whose URL ends in Apicurio's /apis/ccompat/vN.
	LongIDs bool
	// IDKind says which of Apicurio's ids an 8-byte prefix holds: "global" or "content".
	// With "all-global" a 4-byte prefix holds a global id too. If it is empty, a record
	// whose result depends on the kind is refused.
	IDKind string
}

// Decoder reads records with their writers' schemas. It is safe for concurrent
// use. An error that is a *schemas.Refusal is the record's fault; any other is
// an outage of the registry.
type Decoder struct {
	opts  Options
	cache *cache
}

// NewDecoder returns a Decoder that gets its schemas from registry.
func NewDecoder(registry *sr.Client, opts Options) *Decoder {
	opts.MaxBytes = cmp.Or(opts.MaxBytes, 1<<20)
	opts.MaxDepth = cmp.Or(opts.MaxDepth, 32)
	opts.MaxEntries = cmp.Or(opts.MaxEntries, 10_000)
	return &Decoder{opts: opts, cache: newCache(registry)}
}

// Prefetch resolves the uncached schemas of a batch together, so that its
// unknown ids share one pause and, if they are many, one listing. An error is
// always an outage: a record's own fault shows when it is decoded.
func (d *Decoder) Prefetch(ctx context.Context, records []*kgo.Record) error {
	wanted := map[schemaKey]demand{}
	var keys []schemaKey
	for _, r := range records {
		keys = d.wantedKeys(keys[:0], r)
		for _, key := range keys {
			w := wanted[key]
			if at := producedAt(r); at.After(w.newest) {
				w.newest = at
			}
			w.records++
			wanted[key] = w
		}
	}
	return d.cache.prefetch(ctx, wanted)
}

// producedAt returns a record's timestamp, or the present time if it has none.
func producedAt(r *kgo.Record) time.Time {
	if r.Timestamp.Unix() <= 0 {
		return time.Now()
	}
	return r.Timestamp
}

// Command replaces e with a command: its fields, Extra, Escaped, SchemaID and
// SchemaGUID. EventID is the writer's eventId as it came, or empty. After an
// error e is incomplete.
func (d *Decoder) Command(ctx context.Context, r *kgo.Record, e *schemas.AuditEventV1) error {
	_, err := d.CommandWithBranches(ctx, r, e)
	return err
}

// Event replaces e with an AuditEventV1 from one of our output topics. Fields
// that a later version added are skipped.
func (d *Decoder) Event(ctx context.Context, r *kgo.Record, e *schemas.AuditEventV1) error {
	key, payload, err := unframe(r.Value, nil, false)
	if err != nil {
		return err
	}
	plan, err := d.cache.plan(ctx, key, producedAt(r))
	if err != nil {
		return err
	}
	// No event that auditsink wrote reaches these limits, since each of its entries
	// takes a byte or more. They bound a record that someone else wrote to the topic.
	w := newWalker(payload, Options{MaxBytes: 1<<20 + 64*len(payload), MaxDepth: 100, MaxEntries: 10_000 + len(payload)})
	defer w.release()
	w.ours = true
	*e = schemas.AuditEventV1{}
	return w.readEvent(plan, asEvent, e)
}

// Flatten reads any record as flat, dotted keys, escaped where they need it.
// A lone scalar has the key "value".
func (d *Decoder) Flatten(ctx context.Context, r *kgo.Record) (schemas.Attributes, error) {
	_, w, plan, err := d.open(ctx, r)
	if err != nil {
		return nil, err
	}
	defer w.release()
	return w.readFlat(plan)
}

// open returns a walker at the start of an input record's payload.
func (d *Decoder) open(ctx context.Context, r *kgo.Record) (schemaKey, *walker, *node, error) {
	found, err := d.resolve(ctx, r)
	if err != nil {
		return found.key, nil, nil, err
	}
	return found.key, newWalker(found.payload, d.opts), found.plan, nil
}

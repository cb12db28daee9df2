package avro

import (
	"context"
	"encoding/json"
	"errors"
	"reflect"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/schemas"
)

// The values of Options.IDKind.
const (
	idKindContent   = "content"
	idKindGlobal    = "global"
	idKindAllGlobal = "all-global"
)

// resolved is an input record's payload, with its writer's schema.
type resolved struct {
	key     schemaKey
	plan    *node
	payload []byte
}

// resolve finds the schema that an input record was written with.
func (d *Decoder) resolve(ctx context.Context, r *kgo.Record) (resolved, error) {
	h := namingHeader(r.Headers)
	if h == nil || len(r.Value) == 0 {
		found, err := d.resolveConfluent(ctx, r, producedAt(r))
		return found, d.explain(r, found, err)
	}
	key, err := d.keyInHeader(h, r.Headers)
	found, produced := resolved{}, producedAt(r)
	if err == nil {
		found, err = d.lookUp(ctx, r, key, r.Value, produced)
		// A bare payload can start like a prefix. Its "id" is not worth a pause for replicas.
		produced = time.Time{}
	}
	if _, _, unframed := unframe(r.Value, r.Headers, d.longIDs()); unframed != nil || isOutage(err) || err == nil && d.tryFlat(found) == nil {
		return found, err
	}
	// Stream processors pass a record's headers on to the one that they make of it, so
	// the header may be left over from another value.
	if other, otherErr := d.resolveConfluent(ctx, r, produced); isOutage(otherErr) || otherErr == nil && d.fits(other) {
		return other, otherErr
	}
	return found, err
}

// wantedKeys appends the schemas that resolve will ask for first.
func (d *Decoder) wantedKeys(keys []schemaKey, r *kgo.Record) []schemaKey {
	if h := namingHeader(r.Headers); h != nil && len(r.Value) > 0 {
		if key, err := d.keyInHeader(h, r.Headers); err == nil {
			return append(keys, key)
		}
	}
	key, _, err := d.unframe(r)
	switch {
	case err != nil:
		return keys
	case d.isOfEitherKind(key):
		return append(keys, key.as(byContentID), key.as(byGlobalID))
	}
	return append(keys, key)
}

func (d *Decoder) longIDs() bool {
	return d.opts.LongIDs || d.opts.IDKind != "" || d.cache.apicurio != nil
}

// contentKind is how a content id is looked up. Without Apicurio's own API, the
// operator's word is taken that the Confluent-compatible one uses content ids.
func (d *Decoder) contentKind() keyKind {
	if d.cache.apicurio == nil {
		return byID
	}
	return byContentID
}

func (d *Decoder) isOfEitherKind(key schemaKey) bool {
	return key.kind == byLongID && d.cache.apicurio != nil
}

// unframe also gives the id in a prefix the kind that the options state.
func (d *Decoder) unframe(r *kgo.Record) (schemaKey, []byte, error) {
	key, payload, err := unframe(r.Value, r.Headers, d.longIDs())
	inValue := len(payload) < len(r.Value)
	switch kind := d.opts.IDKind; {
	case err != nil:
	case key.kind == byLongID && kind == idKindContent:
		key.kind = d.contentKind()
	case key.kind == byLongID && (kind == idKindGlobal || kind == idKindAllGlobal), key.kind == byID && inValue && kind == idKindAllGlobal:
		if key.kind = byGlobalID; d.cache.apicurio == nil {
			err = schemas.Refuse(schemas.ReasonBadFraming, "the value has one of Apicurio's global ids: %s", useApicurioURL)
		}
	}
	return key, payload, err
}

// resolveConfluent resolves a record by its prefix, or by Confluent's header.
func (d *Decoder) resolveConfluent(ctx context.Context, r *kgo.Record, produced time.Time) (resolved, error) {
	key, payload, err := d.unframe(r)
	switch {
	case err != nil:
		return resolved{}, err
	case d.isOfEitherKind(key):
		return d.resolveEitherKind(ctx, r, key, payload, produced)
	}
	return d.lookUp(ctx, r, key, payload, produced)
}

func (d *Decoder) lookUp(ctx context.Context, r *kgo.Record, key schemaKey, payload []byte, produced time.Time) (resolved, error) {
	if len(r.Value) > d.opts.MaxBytes {
		return resolved{}, schemas.Refuse(schemas.ReasonTooLarge,
			"the value has %d bytes, over the limit of %d", len(r.Value), d.opts.MaxBytes)
	}
	plan, err := d.cache.plan(ctx, key, produced)
	return resolved{key, plan, payload}, err
}

// resolveEitherKind resolves an 8-byte id that may be Apicurio's global id or its content
// id. It accepts one only if the other gives the same result, or cannot be the
// writer's. A schema that is missing may have been deleted, so that rules nothing out.
func (d *Decoder) resolveEitherKind(ctx context.Context, r *kgo.Record, key schemaKey, payload []byte, produced time.Time) (resolved, error) {
	content, contentErr := d.lookUp(ctx, r, key.as(byContentID), payload, produced)
	if isOutage(contentErr) || reasonOf(contentErr) == schemas.ReasonTooLarge {
		return content, contentErr
	}
	global, globalErr := d.lookUp(ctx, r, key.as(byGlobalID), payload, produced)
	ruledOut := func(c resolved, err error) bool { return err == nil && !d.fits(c) || d.cache.isNotAvro(c.key) }
	switch {
	case isOutage(globalErr):
		return global, globalErr
	case contentErr == nil && ruledOut(global, globalErr), contentErr == nil && globalErr == nil && d.readAlike(content, global):
		return content, nil
	case globalErr == nil && ruledOut(content, contentErr):
		return global, nil
	case contentErr != nil && reasonOf(contentErr) == reasonOf(globalErr):
		return global, globalErr
	}
	return resolved{}, schemas.Refuse(schemas.ReasonBadFraming,
		"the 8-byte id %d may be Apicurio's global id or its content id, and they do not name the same schema: %s", key.id, useIDKind)
}

func (d *Decoder) tryFlat(c resolved) error {
	_, err := d.flatten(c)
	return err
}

func (d *Decoder) flatten(c resolved) (schemas.Attributes, error) {
	w := newWalker(c.payload, d.opts)
	defer w.release()
	return w.readFlat(c.plan)
}

// fits reports whether the payload could have been written with the schema.
func (d *Decoder) fits(c resolved) bool {
	return reasonOf(d.tryFlat(c)) != schemas.ReasonMalformedPayload
}

// readAlike reports whether two schemas make the same of a payload.
func (d *Decoder) readAlike(a, b resolved) bool {
	read := func(c resolved) []any {
		w, e := newWalker(c.payload, d.opts), new(schemas.AuditEventV1)
		defer w.release()
		eventErr := w.readEvent(c.plan, asCommand, e)
		flat, flatErr := d.flatten(c)
		return []any{e, eventErr, flat, flatErr}
	}
	return reflect.DeepEqual(read(a), read(b))
}

// explain returns err, or a refusal that is nearer the cause. Other framings can start
// with Confluent's magic bytes, and then fail as an unknown schema or a bad payload.
func (d *Decoder) explain(r *kgo.Record, found resolved, err error) error {
	switch reason, p := reasonOf(err), found.payload; {
	case err == nil && len(p) > 0 && p[0] == '{' && json.Valid(p) && !d.fits(found):
		return refuseJSONEncoding()
	// The first character of Azure's id passes for a small id of Confluent's.
	case err == nil && found.key.id >= '0' && found.key.id <= 'f' && azurePreamble.Match(r.Value) && !d.fits(found):
		found = resolved{}
	case reason != schemas.ReasonBadFraming && reason != schemas.ReasonUnknownSchema, len(lastHeader(r.Headers, schemaHeader)) > 0:
		return err
	}
	switch framing := foreignFraming(r); {
	case framing == "":
		return err
	case found.key != schemaKey{}:
		return schemas.Refuse(schemas.ReasonBadFraming, "the record looks like %s; %s. If it is in Confluent's framing: %s", framing, useSerializer, clip(err.Error()))
	default:
		return schemas.Refuse(schemas.ReasonBadFraming, "the record looks like %s; %s", framing, useSerializer)
	}
}

func reasonOf(err error) schemas.Reason {
	if refusal, ok := errors.AsType[*schemas.Refusal](err); ok {
		return refusal.Reason
	}
	return ""
}

func isOutage(err error) bool { return err != nil && reasonOf(err) == "" }

package validate

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

// retryOrder is the own event that orders a retry, and what the internal topic has had of it since.
// An order is good for one try of each letter. Whoever runs the database can put any row back, so
// only the topic can say which tries are used up.
type retryOrder struct {
	// id is how requests name the order. Those of earlier releases do not, and it is then zero.
	id    uuid.UUID
	count int64
	root  string
	// used are the letters that the topic has a request for before the offset next.
	used   map[uuid.UUID]bool
	next   int64
	reader *topics.Reader
}

// retryCache spares the requests of one order the same look-ups. A new validator makes them again.
type retryCache struct {
	orders []*retryOrder
	// published are the letters that the dead-letter topic has of an hour.
	hour      time.Time
	published map[uuid.UUID]topics.Digest
}

// mostRetryOrders is how many orders may have their requests interleaved before reading them slows down.
const mostRetryOrders = 4

// use counts a request against the order. It reports whether the order covers the request, and
// whether this is the first for its letter.
func (o *retryOrder) use(r *event.RetryRequest) (covered, first bool) {
	switch {
	case r.Order != o.id, o.id != uuid.Nil && !ledger.ProvesRetry(r, o.count, o.root):
		return false, false
	case o.used[r.Retry]:
		return true, false
	case int64(len(o.used)) >= o.count:
		return false, false
	}
	o.used[r.Retry] = true
	return true, true
}

func unordered(why string) error {
	return schemas.Refuse(schemas.ReasonImpersonation, "retry: %s; if it is wanted, run `auditsink dead-letters retry` again", why)
}

// firstOrderedTry refuses a request to retry that no stored order covers. It reports false for one
// that came before, as happens when a relay crashes.
func (val *Validator) firstOrderedTry(ctx context.Context, v *event.Verdict) (bool, error) {
	request := new(event.RetryRequest)
	if json.Unmarshal(v.Record.Value, request) != nil {
		return false, schemas.Refuse(schemas.ReasonMalformedPayload, "the request is malformed")
	}
	order, err := val.orderOf(ctx, request, v.At)
	if err != nil {
		return false, err
	}
	for order.next < v.At.Offset && int64(len(order.used)) < order.count {
		records, next, err := order.reader.Read(ctx, order.next, v.At.Offset)
		if errors.Is(err, kerr.OffsetOutOfRange) {
			return false, unordered("its order is older than what the internal topic has kept")
		} else if err != nil {
			return false, err
		}
		for _, r := range records {
			var earlier event.RetryRequest
			if _, ours := val.Internal.Signed(r); ours && json.Unmarshal(r.Value, &earlier) == nil && earlier.Retry != uuid.Nil {
				order.use(&earlier)
			}
		}
		order.next = next
	}
	order.next = v.At.Offset + 1
	covered, first := order.use(request)
	if !covered {
		return false, unordered("its order does not name this dead letter")
	}
	return first, nil
}

// orderOf returns the order that a request names. A request of an earlier release belongs to the
// last order before it, which covers as many letters as it has counted.
func (val *Validator) orderOf(ctx context.Context, r *event.RetryRequest, at event.Coordinates) (*retryOrder, error) {
	// An order that is not named can be taken from memory only if no other can have come between.
	i := slices.IndexFunc(val.retries.orders, func(o *retryOrder) bool {
		return o.id == r.Order && (o.next == at.Offset || o.next < at.Offset && o.id != uuid.Nil)
	})
	if i >= 0 {
		return val.retries.orders[i], nil
	}
	e, err := val.Store.RetryOrder(ctx, r.Order, at)
	if err != nil {
		return nil, err
	}
	if e == nil || e.Action != event.RetriedAction || e.Origin != schemas.OriginAuditsink || e.KafkaOffset >= at.Offset {
		return nil, unordered("no stored event orders it")
	}
	if unknown, err := val.Store.NotInLedger(ctx, val.Trust.Ledger, val.Trust.Instances, []*event.Event{e}); err != nil {
		return nil, err
	} else if len(unknown) > 0 {
		return nil, unordered("the ledger does not have its order as Postgres has it")
	}
	// Trust has checked the signatures, unless the event was stored before operator keys were set.
	if val.Trust.Operators.Quorum > 0 && (e.Source.Type != event.OperatorType || !event.Verified(&e.AuditEventV1)) {
		return nil, unordered("no operator has signed its order")
	}
	order := &retryOrder{
		id: r.Order, used: map[uuid.UUID]bool{}, next: e.KafkaOffset + 1,
		reader: topics.NewReader(val.Kafka, val.Settings.Ingest.MaxInflatedBytes, at.Topic, at.Partition),
	}
	count, _ := e.Detail.Get(event.RetryCountKey)
	order.count, _ = strconv.ParseInt(count, 10, 64) // an order with no count covers nothing
	if order.root, _ = e.Detail.Get(event.RetryRootKey); order.root != "" && r.Order == uuid.Nil {
		return nil, unordered("no stored event orders it")
	}
	val.retries.orders = slices.DeleteFunc(val.retries.orders, func(o *retryOrder) bool { return o.id == order.id || int64(len(o.used)) >= o.count })
	val.retries.orders = append(val.retries.orders[max(0, len(val.retries.orders)-mostRetryOrders+1):], order)
	val.retries.published = nil
	return order, nil
}

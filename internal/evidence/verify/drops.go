package verify

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
)

const (
	actionDropped     = event.OwnPrefix + "EVENTS_DROPPED"
	actionLakeDropped = event.OwnPrefix + "LAKE_EVENTS_DROPPED"
)

func isDropRecord(e *event.Event) bool {
	return e.Action == actionDropped || e.Action == actionLakeDropped
}

// indexedDrop is a drop statement with its place in the ledger.
type indexedDrop struct {
	*ledger.Drop
	index int64
	// fromLake is set for a drop by the lake's own retention, which obeys the same holds.
	fromLake bool
}

func (d indexedDrop) month() string { return d.From.UTC().Format("2006-01") }

func (d indexedDrop) kind() string {
	if d.fromLake {
		return kindLakeDrop
	}
	return kindDrop
}

func (d indexedDrop) key() string {
	if d.fromLake {
		return dropKey(kindLakeDrop, d.month(), strconv.FormatInt(d.Sealed, 10))
	}
	return dropKey(kindDrop, d.month(), strconv.FormatInt(d.BeforeBatch, 10))
}

// dropKey ties a drop statement to its own event. Late events can make a month be dropped twice.
func dropKey(kind, month, limit string) string { return kind + " " + month + " " + limit }

// addDropRecord keeps the own event of a drop, for its time and its operator. Anyone can queue such
// an event, so one with a signature goes before one without.
func (o *Orders) addDropRecord(e *event.Event, summary *ledger.Summary) {
	kind, limitKey := kindDrop, "beforeBatch"
	if e.Action == actionLakeDropped {
		kind, limitKey = kindLakeDrop, "sealed"
	}
	limit, _ := e.Detail.Get(limitKey)
	if key := dropKey(kind, e.Target.ID, limit); o.dropRecords[key] == nil || event.Verified(&e.AuditEventV1) {
		o.dropRecords[key] = summary
	}
}

// dropped takes in that a drop accounts for an event of the batch whose statement is at batchIndex.
func (o *Orders) dropped(d *indexedDrop, batchIndex int64) {
	if d.Time.IsZero() || d.Unarchived || batchIndex < d.Archived {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.unarchived[d.key()] = true
}

// finishDrops holds each drop against the orders that come before it in the ledger. orders are those
// that were accepted, in the ledger's order.
func (o *Orders) finishDrops(orders []*trace, scope Scope) {
	var policy *trace
	var holds []uuid.UUID
	released, seen := map[string]bool{}, map[string]bool{}
	for _, d := range o.drops {
		for ; len(orders) > 0 && orders[0].index < d.index; orders = orders[1:] {
			switch t := orders[0]; {
			case t.kind() == kindRelease:
				released[t.summary().Terms["placingEvent"]] = true
			case t.stated == nil:
				// Retention goes by order statements.
			case t.kind() == kindHold:
				// A hold that was carried over from an older version goes by its first event.
				if placed, err := uuid.Parse(t.stated.Terms["placingEvent"]); err == nil {
					holds = append(holds, placed)
				} else {
					holds = append(holds, t.id)
				}
			case t.kind() == kindPolicy && (policy == nil || t.stated.Time.After(policy.stated.Time)):
				// The signed time decides, since the database can hold an older order back.
				policy = t
			}
		}
		key := d.key()
		if seen[key+d.Time.String()] {
			continue // a copy of a statement accounts for nothing more than the original
		}
		seen[key+d.Time.String()] = true

		listed := ListedOrder{Statement: d.index, Time: d.Time, Kind: d.kind(), Target: d.month()}
		if record := o.dropRecords[key]; record != nil {
			if listed.Operator, listed.Event = record.SourceID, record.Event; d.Time.IsZero() {
				listed.Time = record.Time
			}
		}
		problem := policyProblem(d, policy)
		if problem == "" && policy.stated.SourceType == event.OperatorType && len(policy.signers) > 0 {
			listed.Operator, listed.Signers = policy.stated.SourceID, policy.signers
		} else if o.Operators.Quorum == 0 {
			// Without operator keys the policy is the setting of the process that signed the drop.
			problem = ""
		}
		if o.unarchived[key] {
			problem = "removed events that were not archived yet"
		}
		for _, hold := range holds {
			if !d.Time.IsZero() && scope != Excerpt && !released[hold.String()] && !slices.Contains(d.Holds, hold) {
				problem = fmt.Sprintf("took no account of the hold that event %s placed", hold)
			}
		}
		if problem != "" && d.index >= o.From {
			o.report.Find(nil, "the %s of %s, in statement %d, %s", d.kind(), d.month(), d.index, problem)
		} else {
			o.accept(listed)
		}
	}
}

// policyProblem says why a retention policy does not allow a drop, or returns "".
func policyProblem(d indexedDrop, policy *trace) string {
	if policy == nil || policy.unsigned != nil || policy.problem != "" || d.Time.IsZero() {
		return fmt.Sprintf("is %s: it follows no signed retention policy. %s", event.NotVerified, boundaryHint)
	}
	var keep config.Period
	terms := policy.stated.Terms
	period := terms["keep"]
	if d.fromLake {
		period = cmp.Or(terms["lakeKeep"], "ever")
	}
	if keep.UnmarshalText([]byte(period)) != nil || keep.Duration == 0 || d.To.Add(keep.Duration).After(d.Time) {
		return fmt.Sprintf("came too early for the policy of statement %d, which keeps events for %.20s", policy.index, period)
	}
	if d.Unarchived && terms["unarchived"] != "true" {
		return fmt.Sprintf("did not wait for the archive, as the policy of statement %d demands", policy.index)
	}
	return ""
}

// Package alert defines an alert, and the own events that store it and its acknowledgement.
//
// An alert has no table: it is an own event, so it is signed, in the ledger, stored exactly once and
// refilled as every event is. The view audit.alerts reads the format that this package writes.
package alert

import (
	"crypto/hmac"
	"crypto/sha256"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

const (
	fired        = "ALERT_FIRED"
	acknowledged = "ALERT_ACKNOWLEDGED"
	rulesChanged = "ALERT_RULES_CHANGED"

	// FiredAction is the action of the own event that is an alert.
	FiredAction = event.OwnPrefix + fired
	// AcknowledgedAction is that of an acknowledgement, whose target's id is the alert's.
	AcknowledgedAction = event.OwnPrefix + acknowledged
	// RulesChangedAction is that of the record that other rules are in force.
	RulesChangedAction = event.OwnPrefix + rulesChanged

	// TargetID is the target of every alert. With it the index by target finds the alerts in order of
	// time, and audit.events needs no index for them.
	TargetID = "auditsink.alerts"

	// Follower is the row in audit.followers of the job that evaluates the rules.
	Follower = "alerts"

	// MaxEvents is the most events that an alert names.
	MaxEvents = 100

	// version is that of the format of an alert's detail.
	version = "1"
)

// Alert says that a rule has fired. It holds no value of any event, since such a value may have to be
// erased: a reader finds the key by reading the fields By of the events that it names.
type Alert struct {
	// ID is also the id of its own event. See NewID and StoredID.
	ID       uuid.UUID `json:"alertId"`
	Rule     string    `json:"rule"`
	Kind     string    `json:"kind"`
	Severity string    `json:"severity"`
	Title    string    `json:"title"`
	// FiredAt is by auditsink's clock. It is zero for an alert that only would have fired.
	FiredAt time.Time `json:"firedAt,omitzero"`
	// First and Last are the event times of its earliest and its latest event.
	First time.Time `json:"firstEventTime"`
	Last  time.Time `json:"lastEventTime"`
	// Count is what the rule counted: events, or distinct values.
	Count int `json:"count"`
	// Events are the ids of up to MaxEvents events.
	Events []uuid.UUID `json:"eventIds"`
	// By names the fields of the rule's key.
	By []string `json:"by,omitempty"`
	// RuleDigest identifies the definition of the rule as it was.
	RuleDigest string `json:"ruleDigest"`
}

// idVersion is the UUID version of an alert's id. Ingestion refuses own events with the versions that
// the ids of commands are mapped to.
const idVersion = 4

// NewID derives an alert's id from the name of its rule and from what it is about, such as the id of
// its earliest event. No part of about may be a value that can be erased.
func NewID(rule string, about ...string) uuid.UUID {
	return uuid.NewHash(sha256.New(), uuid.Nil, []byte(strings.Join(append([]string{rule}, about...), "\x00")), idVersion)
}

// StoredID returns the id under which an alert with that NewID is stored. Without the secret, a producer
// could work the id out, take it for an event of its own, and so keep the alert from being stored.
func StoredID(secret []byte, id uuid.UUID) uuid.UUID {
	return uuid.NewHash(hmac.New(sha256.New, secret), id, nil, idVersion)
}

// Event returns the own event that stores the alert. Its time is FiredAt, or else the present.
func (a *Alert) Event(by event.Actor) *schemas.AuditEventV1 {
	ids := make([]string, min(len(a.Events), MaxEvents))
	for i := range ids {
		ids[i] = a.Events[i].String()
	}
	detail := map[string]string{
		"version": version, "rule": a.Rule, "kind": a.Kind, "ruleDigest": a.RuleDigest,
		"first": formatTime(a.First), "last": formatTime(a.Last), "count": strconv.Itoa(a.Count),
	}
	for key, value := range map[string]string{"title": a.Title, "events": strings.Join(ids, ","), "by": strings.Join(a.By, ",")} {
		if value != "" {
			detail[key] = value
		}
	}
	e := event.Own(by, fired, "ALERTS", TargetID, detail)
	e.EventID = a.ID.String()
	if a.Severity != "" {
		e.Severity = a.Severity
	}
	if !a.FiredAt.IsZero() {
		e.EventTime = a.FiredAt.UTC().Truncate(time.Microsecond)
	}
	return e
}

func formatTime(t time.Time) string {
	return t.UTC().Truncate(time.Microsecond).Format(time.RFC3339Nano)
}

// FromEvent returns the alert that e stores. It reports false for any other event, and for one that
// Event cannot have written.
func FromEvent(e *schemas.AuditEventV1) (*Alert, bool) {
	if e.Action != FiredAction || e.Service != event.OwnService || e.Target.ID != TargetID {
		return nil, false
	}
	get := func(key string) string {
		value, _ := e.Detail.Get(key)
		return value
	}
	a := &Alert{Rule: get("rule"), Kind: get("kind"), Severity: e.Severity, Title: get("title"), FiredAt: e.EventTime.UTC(),
		RuleDigest: get("ruleDigest"), Events: []uuid.UUID{}}
	ok := get("version") == version && a.Rule != ""
	var err error
	a.ID, err = uuid.Parse(e.EventID)
	ok = ok && err == nil
	// Go reads more spellings than Postgres, and one that the view cannot read would fail every query of it.
	parseTime := func(text string) time.Time {
		t, err := time.Parse(time.RFC3339Nano, text)
		ok = ok && err == nil && t.Year() > 0 && formatTime(t) == text
		return t
	}
	a.First, a.Last = parseTime(get("first")), parseTime(get("last"))
	count, err := strconv.ParseUint(get("count"), 10, 31)
	a.Count, ok = int(count), ok && err == nil
	if ids := get("events"); ids != "" {
		for text := range strings.SplitSeq(ids, ",") {
			id, err := uuid.Parse(text)
			ok = ok && err == nil && id.String() == text
			a.Events = append(a.Events, id)
		}
	}
	if by := get("by"); by != "" {
		a.By = strings.Split(by, ",")
	}
	if !ok {
		return nil, false
	}
	return a, true
}

// Acknowledgement returns the own event that records that somebody has seen to an alert. An alert may
// have several, and audit.alerts shows the earliest.
func Acknowledgement(by event.Actor, id uuid.UUID, detail map[string]string) *schemas.AuditEventV1 {
	return event.Own(by, acknowledged, "ALERT", id.String(), detail)
}

// RulesChanged returns the own event that records which rules are in force from now on.
func RulesChanged(by event.Actor, detail map[string]string) *schemas.AuditEventV1 {
	return event.Own(by, rulesChanged, "ALERT_RULES", "", detail)
}

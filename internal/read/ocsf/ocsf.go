// Package ocsf turns an event into an object of the Open Cybersecurity Schema Framework, for a SIEM.
// docs/siem.md describes the result.
package ocsf

import (
	"cmp"
	"net/netip"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/ocsftype"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
)

// Format is the name by which a user asks for OCSF.
const Format = "ocsf"

// choice is a value of one of OCSF's enumerations.
type choice struct {
	id   int
	name string
}

var (
	severities = map[string]choice{"": {0, "Unknown"}, "info": {1, "Informational"}, "warning": {3, "Medium"}, "error": {4, "High"}, "critical": {5, "Critical"}}
	statuses   = map[string]choice{"": {0, "Unknown"}, schemas.OutcomeSuccess: {1, "Success"}, schemas.OutcomeFailure: {2, "Failure"}}
)

// choose returns the id and the name for a value. One that OCSF lacks is Other, under its own name.
func choose(choices map[string]choice, value string) (int, string) {
	c := cmp.Or(choices[value], choice{ocsftype.Other, value})
	return c.id, c.name
}

// Convert returns a valid object for any event. The types are the stored catalogue's, by action;
// auditsink's own events need none.
func Convert(e query.Event, types map[string]ocsftype.Type) *Object {
	class, activity := classify(e.AuditEventV1, types)
	o := &Object{
		Time:        e.EventTime.UnixMilli(),
		CategoryUID: class.UID / 1000, CategoryName: class.Category,
		ClassUID: class.UID, ClassName: class.Name,
		ActivityID: activity.ID, ActivityName: activity.Name,
		TypeUID: int(class.Type(activity.ID)), TypeName: class.Name + ": " + activity.Name,
		StatusCode: e.ResultCode, StatusDetail: readable(e.Message), Message: e.Sentence,
		Metadata: metadata{
			Version: ocsftype.Version, Product: product{event.OwnService, event.OwnService},
			UID: e.EventID, OriginalEventUID: e.OriginalEventID, CorrelationUID: e.TraceID, EventCode: e.Action,
			Source: e.Service, LogLevel: e.Severity, LoggedTime: milliseconds(e.IngestedAt), Labels: labels(e.AuditEventV1),
		},
		Unmapped: Unmapped{AuditEventV1: e.AuditEventV1, Decrypted: e.Decrypted},
	}
	if activity.ID == ocsftype.Other {
		o.ActivityName = e.Action
	}
	o.SeverityID, o.Severity = choose(severities, e.Severity)
	o.StatusID, o.Status = choose(statuses, e.Outcome)
	o.fillClass(e.AuditEventV1)
	return o
}

// milliseconds returns 0, which leaves an attribute out, for a time that is not set.
func milliseconds(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

// labels say why an event cannot be taken as it stands.
func labels(e *schemas.AuditEventV1) (labels []string) {
	if e.Voided {
		labels = append(labels, "voided")
	}
	if e.Corrected {
		labels = append(labels, "corrected")
	}
	if e.Origin == schemas.OriginAuditsink && !event.Verified(e) {
		labels = append(labels, event.NotVerified)
	}
	return labels
}

// fillClass puts the source and the target where the object's class has room for them.
func (o *Object) fillClass(e *schemas.AuditEventV1) {
	source, target := newParty(e.Source.Type, e.Source.ID), newParty(e.Target.Type, e.Target.ID)
	from := sourceEndpoint(e.Source.Meta)
	switch o.ClassUID {
	case ocsftype.Authentication:
		o.User, o.Service = source, &named{e.Target.Type, e.Target.ID}
	case ocsftype.AccountChange:
		o.User = target
	case ocsftype.EntityManagement:
		o.Entity = target
	case ocsftype.APIActivity:
		o.API, o.Resources = &api{e.Action}, []resource{target.resource}
		// This class requires an endpoint. Without an address or a device, the source is all that is known of it.
		from = cmp.Or(from, &endpoint{named: source.named})
	case ocsftype.ApplicationLifecycle:
		o.App = &named{cmp.Or(e.Target.ID, e.Target.Type), e.Target.ID}
	case ocsftype.DetectionFinding:
		o.fillFinding(e, target)
	}
	switch o.ClassUID {
	case ocsftype.BaseEvent, ocsftype.ApplicationLifecycle, ocsftype.DetectionFinding:
		// These have an actor only under a profile, and a reader that ignores profiles would refuse it.
		if e.Source.ID != "" && e.Action != alert.FiredAction {
			o.Observables = append(o.Observables, observable{"unmapped.source.sourceId", 31, "User UID", e.Source.ID})
		}
		if from != nil && from.IP != "" {
			o.Observables = append(o.Observables, observable{"unmapped.source.sourceMetaAttributes.IP_ADDRESS", 2, "IP Address", from.IP})
		}
	default:
		o.Actor, o.SrcEndpoint = &actor{source}, from
		if agent := attribute(e.Source.Meta, "USER_AGENT"); agent != "" {
			o.HTTPRequest = &httpRequest{agent}
		}
	}
}

// fillFinding also replaces the status, which for a finding is the state of its review and no outcome.
func (o *Object) fillFinding(e *schemas.AuditEventV1, target *party) {
	o.StatusID, o.Status = choose(statuses, "")
	a, fired := alert.FromEvent(e)
	switch {
	case fired:
		o.StatusID, o.Status, o.IsAlert, o.Message = 1, "New", true, cmp.Or(o.Message, a.Title, a.Rule)
		o.FindingInfo = &findingInfo{
			UID: e.EventID, Title: cmp.Or(a.Title, a.Rule), Analytic: &analytic{a.Rule, 1, "Rule", a.RuleDigest},
			CreatedTime: o.Time, FirstSeenTime: milliseconds(a.First), LastSeenTime: milliseconds(a.Last),
		}
		if a.Kind != "" {
			o.FindingInfo.Types = []string{a.Kind}
		}
		for _, id := range a.Events {
			o.FindingInfo.RelatedEvents = append(o.FindingInfo.RelatedEvents, named{UID: id.String()})
		}
	case e.Action == alert.AcknowledgedAction:
		o.StatusID, o.Status, o.FindingInfo = ocsftype.Other, "Acknowledged", &findingInfo{UID: e.Target.ID}
	default:
		o.FindingInfo, o.Resources = &findingInfo{UID: e.EventID, Title: o.Message}, []resource{target.resource}
	}
}

// newParty names a source or a target that has no id by its type, since OCSF requires a name or an id.
func newParty(kind, id string) *party {
	p := &party{resource{named{UID: id}, kind}, ocsftype.Other}
	if id == "" {
		p.Name = cmp.Or(kind, "unknown") // only an edited row has no type
	}
	return p
}

// sourceEndpoint returns nil if the source has neither a device nor a valid address.
func sourceEndpoint(meta schemas.Attributes) *endpoint {
	from := endpoint{named: named{UID: attribute(meta, "DEVICE_ID")}}
	text := strings.TrimSpace(attribute(meta, "IP_ADDRESS"))
	address, err := netip.ParseAddr(text)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text) // the zero value has no valid address
		address, from.Port = withPort.Addr(), withPort.Port()
	}
	if address.IsValid() {
		from.IP = address.WithZone("").String() // a zone could take it past OCSF's 40 characters
	}
	if from == (endpoint{}) {
		return nil
	}
	return &from
}

func attribute(meta schemas.Attributes, key string) string {
	value, _ := meta.Get(key)
	return readable(value)
}

// readable keeps ciphertext out of OCSF's attributes, where it would pass for the value.
func readable(value string) string {
	if protect.Encrypted(value) {
		return ""
	}
	return value
}

package binding

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/topics"
)

// ClaimsTopic is shared by all installations of a cluster, so its name is no setting.
// Its one partition puts their claims in order. It is compacted and no key
// repeats, so that neither retention nor compaction removes one.
const ClaimsTopic = "auditsink.claims.v1"

// NoClaims is the warning for an installation that cannot use the claims topic.
const NoClaims = "topic " + ClaimsTopic + " is missing or not allowed, so another installation with the same names is noticed only by what it has written: see docs/installations.md"

var errNoClaims = errors.New(NoClaims)

const claimVersion = 1

// claim is a record of the claims topic.
type claim struct {
	Version int       `json:"version"`
	Ledger  uuid.UUID `json:"ledger"`
	// Names are each "group NAME" or "topic NAME".
	Names []string `json:"names"`
	// Rebind marks an operator's claim. It takes the names whoever has them, and frees the ledger's others.
	Rebind bool `json:"rebind,omitempty"`
}

// owners gives each claimed name its ledger.
type owners map[string]uuid.UUID

// apply takes in the next claim, which gets all of its names or none.
func (o owners) apply(c claim) {
	if c.Rebind {
		maps.DeleteFunc(o, func(_ string, owner uuid.UUID) bool { return owner == c.Ledger })
	} else if o.contested(c) {
		return
	}
	for _, name := range c.Names {
		o[name] = c.Ledger
	}
}

func (o owners) contested(c claim) bool {
	return slices.ContainsFunc(c.Names, func(name string) bool { return o[name] != uuid.Nil && o[name] != c.Ledger })
}

func (m member) String() string { return string(m.kind) + " " + m.name }

// claimed is the members, the group whose name follows from the first, and the alerts topic if there
// are rules. That topic is no member, since rules come and go.
func (s Setup) claimed() []member {
	claimed := append(s.members(), member{Group, "group", s.Settings.Kafka.LatestGroup()})
	if t := s.Settings.Topics; t.WithAlerts {
		claimed = append(claimed, member{Topic, "alerts-topic", t.Alerts})
	}
	return claimed
}

func (s Setup) claimedByOthers(o owners, ledger uuid.UUID) (findings []Finding) {
	for _, m := range s.claimed() {
		reported := slices.ContainsFunc(findings, func(f Finding) bool { return f.Cause == Group && m.kind == Group })
		if owner := o[m.String()]; owner != uuid.Nil && owner != ledger && !reported {
			findings = append(findings, m.taken(fmt.Sprintf("it is claimed for ledger %s", owner)))
		}
	}
	return findings
}

func (m member) taken(evidence string) Finding {
	return Finding{
		Cause: m.kind, Name: m.name, taken: true, Problem: fmt.Sprintf("%s belongs to an installation with another database: %s", m, evidence),
		Fix: fmt.Sprintf("give this one its own --%s, or correct --database-url", m.setting),
	}
}

// readClaims returns errNoClaims if the topic may not be read, or is missing and is not to be created.
func (s Setup) readClaims(ctx context.Context) (o owners, err error) {
	err = useClaims(ctx, func() error {
		o = owners{}
		_, existing, err := s.describe(ctx, ClaimsTopic)
		switch {
		case err == nil && len(existing) > 0:
			return topics.Scan(ctx, s.Kafka, ClaimsTopic, time.Time{}, o.read)
		case err == nil && !s.Settings.Topics.Create:
			return errNoClaims
		}
		return err
	})
	return o, err
}

// read passes over a record that is no claim.
func (o owners) read(r *kgo.Record) error {
	var c claim
	wellFormed := json.Unmarshal(r.Value, &c) == nil
	if c.Version > claimVersion {
		return outage.Fatalf("%s/%d/%d is a claim of version %d, from a newer auditsink: upgrade this one", r.Topic, r.Partition, r.Offset, c.Version)
	}
	if wellFormed && c.Version == claimVersion {
		o.apply(c)
	}
	return nil
}

// claim asks for the group and the topics, unless that is needless or hopeless,
// and returns who has them then.
func (s Setup) claim(ctx context.Context, ledger uuid.UUID, rebind bool) (owners, error) {
	c := claim{Version: claimVersion, Ledger: ledger, Rebind: rebind}
	for _, m := range s.claimed() {
		c.Names = append(c.Names, m.String())
	}
	o, err := s.readClaims(ctx)
	held := !slices.ContainsFunc(c.Names, func(name string) bool { return o[name] != ledger })
	if err != nil || !rebind && (held || o.contested(c)) {
		return o, err
	}
	if len(o) == 0 && s.Settings.Topics.Create {
		if err := s.createClaimsTopic(ctx); err != nil {
			return nil, err
		}
	}
	value, err := json.Marshal(c)
	if err != nil {
		return nil, err
	}
	client, err := connect.Kafka(s.Settings.Kafka, kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.UnknownTopicRetries(-1))
	if err != nil {
		return nil, err
	}
	defer client.Close()
	return o, useClaims(ctx, func() error {
		// Once the claim is written, only the reading is repeated.
		if value != nil {
			if err := topics.Produce(ctx, client, []*kgo.Record{{Topic: ClaimsTopic, Key: []byte(uuid.NewString()), Value: value}}); err != nil {
				return err
			}
			value = nil
		}
		clear(o)
		return topics.Scan(ctx, s.Kafka, ClaimsTopic, time.Time{}, o.read)
	})
}

func (s Setup) createClaimsTopic(ctx context.Context) error {
	_, existing, err := s.describe(ctx, ClaimsTopic)
	if err != nil || len(existing) > 0 {
		return err
	}
	replicas, err := topics.Replicas(ctx, s.admin(), s.Settings.Topics, ClaimsTopic)
	if err == nil {
		err = topics.Spec{Name: ClaimsTopic, Policy: "compact", Partitions: 1, Replicas: replicas}.Create(ctx, s.admin())
	}
	// The topic is optional, so a refusal must not stop a set-up whose other topics all exist.
	for _, refusal := range []error{kerr.TopicAuthorizationFailed, kerr.ClusterAuthorizationFailed, kerr.PolicyViolation, kerr.InvalidReplicationFactor} {
		if errors.Is(err, refusal) {
			return errNoClaims
		}
	}
	return err
}

// useClaims turns a refusal by the ACLs into errNoClaims.
func useClaims(ctx context.Context, use func() error) error {
	err := whileLeaderless(ctx, use)
	if errors.Is(err, kerr.TopicAuthorizationFailed) {
		return errNoClaims
	}
	return err
}

// whileLeaderless repeats a use of topics that the brokers may still be learning of.
func whileLeaderless(ctx context.Context, use func() error) error {
	for {
		err := use()
		if !kerr.IsRetriable(err) {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(50 * time.Millisecond):
		}
	}
}

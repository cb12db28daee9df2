package config

import "strconv"

// LatestMember names an instance's one member of the latest-by-target group.
const LatestMember = "latest"

// IngestMember names an instance's nth member of the ingest group, from 0.
func IngestMember(n int) string { return "ingest-" + strconv.Itoa(n) }

// LatestGroup is the consumer group of the latest-by-target loop.
func (k Kafka) LatestGroup() string { return k.Group + ".latest" }

// MemberID is the static id under which a member of this instance joins its group.
func (k Kafka) MemberID(member string) string { return k.InstanceID + "." + member }

// TransactionalID is the id of a member's producer. Operators' ACLs rely on its prefix.
func (k Kafka) TransactionalID(member string) string { return k.Group + "." + k.MemberID(member) }

// What to do when a broker refuses one of the members' time-outs.
const (
	SessionTimeoutFix     = "set --session-timeout between the brokers' group.min.session.timeout.ms and group.max.session.timeout.ms"
	TransactionTimeoutFix = "set --transaction-timeout no higher than the brokers' transaction.max.timeout.ms"
)

package check

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
)

func checkKafka(ctx context.Context, s *config.Settings, r *Report) {
	names := append(s.Topics.Inputs(), s.Topics.Events, s.Topics.Latest, s.Topics.DeadLetters, s.Topics.Checkpoints)
	if s.Topics.WithAlerts {
		names = append(names, s.Topics.Alerts)
	}
	// The client's context also ends a handshake with a silent broker.
	client, err := connect.Kafka(s.Kafka, kgo.WithContext(ctx))
	if err == nil {
		defer client.Close()
		err = client.Ping(ctx)
	}
	var metadata kadm.Metadata
	if err == nil {
		metadata, err = kadm.NewClient(client).BrokerMetadata(ctx)
	}
	if err != nil {
		r.add(Failed, "kafka", err.Error(), "see that the brokers are up, and that --kafka-brokers and the TLS and SASL settings are right")
		return
	}
	r.add(OK, "kafka", fmt.Sprintf("cluster %s, brokers: %d", metadata.Cluster, len(metadata.Brokers)), "")
	for _, b := range metadata.Brokers {
		if _, err := client.Broker(int(b.NodeID)).Request(ctx, kmsg.NewPtrApiVersionsRequest()); err != nil {
			r.add(Failed, fmt.Sprintf("broker %d", b.NodeID), err.Error(),
				fmt.Sprintf("make %s:%d reachable from here, or correct the broker's advertised.listeners", b.Host, b.Port))
		}
	}
	for _, name := range names {
		(&topicCheck{Report: r, settings: s, client: client, name: name}).run(ctx)
	}
	for _, group := range []string{s.Kafka.Group, s.Kafka.LatestGroup()} {
		r.addProbeResult("group "+group, "Read", "--group "+group, probeGroup(ctx, client, group))
	}
	members := []string{config.LatestMember}
	for n := range s.Ingest.Workers {
		members = append(members, config.IngestMember(n))
	}
	for _, member := range members {
		id := s.Kafka.TransactionalID(member)
		r.addProbeResult("transactional id "+id, "Write", "--resource-pattern-type prefixed --transactional-id "+s.Kafka.Group+".", probeTransaction(ctx, client, id))
	}
	checkTimeouts(ctx, s.Kafka, client, r)
}

// checkTimeouts offers our time-outs to the coordinators, whose limits only an
// administrator may read. Any other refusal is left to the checks of the permissions.
func checkTimeouts(ctx context.Context, s config.Kafka, client *kgo.Client, r *Report) {
	// A broker checks the time-out first, and then refuses the unknown member without a rebalance.
	join := kmsg.NewPtrJoinGroupRequest()
	join.Group, join.MemberID, join.ProtocolType = s.Group, "auditsink-check", "consumer"
	join.SessionTimeoutMillis, join.RebalanceTimeoutMillis = milliseconds(s.SessionTimeout), milliseconds(s.SessionTimeout)
	join.Protocols = []kmsg.JoinGroupRequestProtocol{{Name: "roundrobin"}}
	if response, err := join.RequestWith(ctx, client); err != nil {
		r.add(Unknown, "session timeout", err.Error(), "check again")
	} else if response.ErrorCode == kerr.InvalidSessionTimeout.Code {
		r.add(Failed, "session timeout", "the broker refuses "+s.SessionTimeout.String(), config.SessionTimeoutFix)
	}
	// No instance has this transactional id, so none is fenced.
	start := kmsg.NewPtrInitProducerIDRequest()
	start.TransactionalID, start.TransactionTimeoutMillis = new(s.Group+".check"), milliseconds(s.TransactionTimeout)
	if response, err := start.RequestWith(ctx, client); err != nil && !errors.Is(err, kerr.TransactionalIDAuthorizationFailed) {
		r.add(Unknown, "transaction timeout", err.Error(), "check again")
	} else if err == nil && response.ErrorCode == kerr.InvalidTransactionTimeout.Code {
		r.add(Failed, "transaction timeout", "the broker refuses "+s.TransactionTimeout.String(), config.TransactionTimeoutFix)
	}
}

func milliseconds(d time.Duration) int32 { return int32(min(d.Milliseconds(), math.MaxInt32)) }

// probeGroup sends a heartbeat for a member that does not exist. A broker
// checks the permission first, and then refuses it without a rebalance.
func probeGroup(ctx context.Context, client *kgo.Client, group string) error {
	request := kmsg.NewPtrHeartbeatRequest()
	request.Group, request.MemberID, request.Generation = group, "auditsink-check", -1
	response, err := request.RequestWith(ctx, client)
	if err != nil {
		return err
	}
	return kerr.ErrorForCode(response.ErrorCode)
}

// probeTransaction tests the permission by ending a transaction of a producer that
// does not exist. The usual InitProducerID request would fence a running instance that
// has this transactional id.
func probeTransaction(ctx context.Context, client *kgo.Client, id string) error {
	request := kmsg.NewPtrEndTxnRequest()
	request.TransactionalID, request.ProducerID = id, math.MaxInt64
	response, err := request.RequestWith(ctx, client)
	if err != nil {
		return err
	}
	return kerr.ErrorForCode(response.ErrorCode)
}

func (r *Report) addProbeResult(subject, operation, resource string, err error) {
	switch {
	case errors.Is(err, kerr.GroupAuthorizationFailed), errors.Is(err, kerr.TransactionalIDAuthorizationFailed):
		r.addDenied(subject, operation, resource)
	case err == nil, errors.Is(err, kerr.UnknownMemberID), errors.Is(err, kerr.GroupIDNotFound), errors.Is(err, kerr.InvalidProducerIDMapping):
		r.add(OK, subject, operation+" is allowed", "")
	default:
		r.add(Unknown, subject, err.Error(), "check again; on under three brokers, see that offsets.topic.replication.factor, "+
			"transaction.state.log.replication.factor and transaction.state.log.min.isr are low enough")
	}
}

func (r *Report) addDenied(subject, operation, resource string) {
	r.add(Failed, subject, operation+" is not allowed", aclCommand(operation, resource))
}

func aclCommand(operation, resource string) string {
	return "kafka-acls.sh --bootstrap-server BROKER --add --allow-principal User:NAME --operation " + operation + " " + resource
}

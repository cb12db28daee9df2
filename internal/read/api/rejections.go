package api

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"
	"golang.org/x/time/rate"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/token"
)

const (
	summaryInterval = time.Minute
	// maxListed bounds the addresses, and the token names, that one summary event lists.
	maxListed = 10

	// These limit the log's lines for each reason to refuse a token, and their length.
	refusalBurst    = 5
	refusalInterval = 10 * time.Second
	maxDetailBytes  = 600
)

// The reasons for which authenticate rejects a request.
const (
	unauthenticated = iota
	rateLimited
)

// logRefusal tells the operator why a token was refused, which the client is not told. Each reason
// has a limit of its own, so that a flood of one kind does not hide the others.
func (s *Server) logRefusal(c *call, err error) {
	refusal, explained := errors.AsType[*token.Refusal](err)
	if !explained {
		refusal = &token.Refusal{Reason: "it has the form of auditsink's tokens, and is not one of this database"}
	}
	if s.limiter.take("log/"+refusal.Reason, rate.Every(refusalInterval), refusalBurst) == 0 {
		s.log.Warn("the API refused a token", "reason", refusal.Reason, "detail", terminal.Printable(query.Truncate(refusal.Detail, maxDetailBytes)),
			"address", c.access.SourceMeta["IP_ADDRESS"], "requestId", c.access.RequestID)
	}
}

// rejectionCounter counts the rejected requests, which get no audit event of their own.
type rejectionCounter struct {
	mu sync.Mutex
	rejectionCounts
}

type rejectionCounts struct {
	since            time.Time
	counts           [2]int
	addresses, names []string
}

func (s *rejectionCounter) add(reason int, c *call, name string) {
	t := rejectionCounts{since: time.Now(), addresses: []string{c.access.SourceMeta["IP_ADDRESS"]}, names: []string{name}}
	t.counts[reason] = 1
	s.merge(t)
}

func (s *rejectionCounter) merge(t rejectionCounts) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.since.IsZero() || t.since.Before(s.since) {
		s.since = t.since
	}
	for reason, n := range t.counts {
		s.counts[reason] += n
	}
	s.addresses, s.names = appendDistinct(s.addresses, t.addresses), appendDistinct(s.names, t.names)
}

func appendDistinct(list, items []string) []string {
	for _, item := range items {
		if item != "" && len(list) < maxListed && !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}

func (s *rejectionCounter) take() (t rejectionCounts) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t, s.rejectionCounts = s.rejectionCounts, rejectionCounts{}
	return t
}

// Summarise records summaries of the rejected requests until ctx ends. After a quiet time
// the first rejection is recorded within a second, and from then on one summary a minute.
func (s *Server) Summarise(ctx context.Context) error {
	for pause := time.Second; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}
		if pause = time.Second; s.recordRejections(ctx) {
			pause = summaryInterval
		}
	}
}

// recordRejections records one summary, and reports whether there was anything to record.
// If recording fails, the counts are kept for the next summary.
func (s *Server) recordRejections(ctx context.Context) bool {
	t := s.rejections.take()
	if t.since.IsZero() {
		return false
	}
	access := query.Access{
		By: event.Actor{Type: "INSTANCE", ID: s.settings.Kafka.InstanceID}, TargetType: "API", RequestID: uuid.NewString(),
		Detail: map[string]string{
			"since":           t.since.UTC().Format(time.RFC3339),
			"unauthenticated": strconv.Itoa(t.counts[unauthenticated]), "rateLimited": strconv.Itoa(t.counts[rateLimited]),
			"addresses": strings.Join(t.addresses, ","), "tokens": strings.Join(t.names, ","),
		},
	}
	status := http.StatusUnauthorized
	if t.counts[unauthenticated] == 0 {
		status = http.StatusTooManyRequests
	}
	if err := access.Record(ctx, s.control, query.TurnedAway, status); err != nil {
		s.warn("the API could not record the requests that it turned away", err)
		s.rejections.merge(t)
	}
	return true
}

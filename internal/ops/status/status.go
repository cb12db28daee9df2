// Package status says where ingestion stands, from Kafka and Postgres alone.
package status

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/ops/notify"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/binding"
	"github.com/auditsink/auditsink/sink/layout"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Limits say what counts as a problem.
type Limits struct {
	MaxLag         int64 `default:"100000" help:"A higher total lag is a problem."`
	MaxDeadLetters int64 `default:"0" help:"More dead letters than this, waiting or retrying, are a problem."`
}

// Partition is an input partition with its lag.
type Partition struct {
	position.Partition
	Lag int64 `json:"lag"`
}

// Gap is a range of offsets that Kafka has lost, both ends included.
type Gap struct {
	position.Log
	First     int64 `json:"firstOffset"`
	Last      int64 `json:"lastOffset"`
	Truncated bool  `json:"truncated"`
}

// Report is the status. Errors names the parts that could not be read.
type Report struct {
	Members     []string               `json:"members"`
	Lag         int64                  `json:"lag"`
	Partitions  []Partition            `json:"partitions"`
	Gaps        []Gap                  `json:"gaps"`
	DeadLetters []postgres.LetterCount `json:"deadLetters"`
	Outbox      int64                  `json:"outbox"`
	Ledger      Ledger                 `json:"ledger"`
	Witnesses   []witness.State        `json:"witnesses,omitempty"`
	Webhooks    []notify.State         `json:"webhooks,omitempty"`
	Lake        *lake.State            `json:"lake,omitempty"`
	// Background is the work that is left, and Advice the settings to change. Neither is a problem.
	Background *layout.Work    `json:"background,omitempty"`
	Advice     []layout.Advice `json:"advice,omitempty"`
	Problems   []string        `json:"problems"`
	Errors     []string        `json:"errors"`
}

var unresolved = postgres.LetterFilter{States: []string{event.StateWaiting, event.StateRetrying}}

// Take reads as much of the status as it can, and changes nothing.
func Take(ctx context.Context, s *config.Settings, client *kgo.Client, store *postgres.Store, limits Limits) *Report {
	r := &Report{
		Members: []string{}, Partitions: []Partition{}, Gaps: []Gap{}, DeadLetters: []postgres.LetterCount{},
		Problems: []string{}, Errors: []string{},
	}
	admin := kadm.NewClient(client)
	err := r.readQueues(ctx, store, limits)
	if err == nil {
		err = r.readLedger(ctx, store, s.Ledger.Heartbeat)
	}
	if err == nil {
		err = r.readWitnesses(ctx, s, store)
	}
	if err == nil {
		err = r.readLake(ctx, s, store)
	}
	if err == nil {
		err = r.readLayout(ctx, store)
	}
	if err == nil {
		err = r.readWebhooks(ctx, s, store)
	}
	if err != nil {
		r.Errors = append(r.Errors, err.Error())
	}
	if err = r.readPartitions(ctx, s, admin, store, limits); err == nil {
		err = r.readMembers(ctx, admin, s.Kafka.Group)
	}
	if err != nil {
		r.Errors = append(r.Errors, err.Error())
	}
	// Under another installation's names, the figures above mean nothing. Any other
	// error here is one that they show too, or a right that only `run` needs.
	if err := (binding.Setup{Settings: s, Store: store, Kafka: client}).Require(ctx, s.Kafka.Group); outage.IsFatal(err) {
		r.problem("%s", strings.ReplaceAll(err.Error(), "\n", " "))
	}
	return r
}

func (r *Report) problem(format string, args ...any) {
	r.Problems = append(r.Problems, fmt.Sprintf(format, args...))
}

func (r *Report) readQueues(ctx context.Context, store *postgres.Store, limits Limits) error {
	counts, err := store.CountDeadLetters(ctx, unresolved)
	if err != nil {
		return err
	}
	r.DeadLetters = append(r.DeadLetters, counts...)
	if n := sumCounts(counts); n > limits.MaxDeadLetters {
		r.problem("dead letters are waiting (%d): see `auditsink dead-letters list`", n)
	}
	r.Outbox, err = store.OutboxSize(ctx)
	return err
}

func (r *Report) readLayout(ctx context.Context, store *postgres.Store) error {
	work, err := layout.Left(ctx, store)
	if err == nil {
		r.Background = &work
		r.Advice, err = layout.Advise(ctx, store)
	}
	if postgres.IsDenied(err) {
		return nil // a role that was given its rights by hand need not have these
	}
	return err
}

// readWebhooks shows what waits even if the receivers cannot be read, or are not set: whoever asks for
// the status need not have their secrets.
func (r *Report) readWebhooks(ctx context.Context, s *config.Settings, store *postgres.Store) (err error) {
	receivers, unusable := notify.Configured(s.Webhooks)
	r.Webhooks, err = notify.States(ctx, store, receivers)
	if postgres.IsDenied(err) && len(receivers) == 0 {
		err = nil // as in readLayout
	}
	for _, w := range r.Webhooks {
		if problem := w.Problem(); problem != nil {
			r.problem("webhook %s: %s", terminal.Printable(w.Name), problem)
		}
	}
	return errors.Join(unusable, err)
}

func sumCounts(counts []postgres.LetterCount) (n int64) {
	for _, c := range counts {
		n += c.Count
	}
	return n
}

func (r *Report) readPartitions(ctx context.Context, s *config.Settings, admin *kadm.Client, store *postgres.Store, limits Limits) error {
	snapshot, err := position.Take(ctx, admin, store, s.Kafka.Group, s.Topics.Inputs())
	if err != nil {
		return err
	}
	for _, p := range snapshot.Partitions {
		r.Partitions = append(r.Partitions, Partition{p, p.Lag()})
		r.Lag += p.Lag()
	}
	for _, gap := range snapshot.Gaps() {
		r.Gaps = append(r.Gaps, Gap{gap.Log, gap.From, gap.To - 1, gap.Truncated})
		r.problem("%s: see `auditsink accept-gap`", gap)
	}
	for _, p := range snapshot.Behind() {
		r.problem("%s: Postgres has lost offsets %d to %d, which a running instance refills", p.Log, p.Next, p.RefillTo()-1)
	}
	if r.Lag > limits.MaxLag {
		r.problem("the lag of %d is above --max-lag: see the instances' /readyz", r.Lag)
	}
	return nil
}

func (r *Report) readMembers(ctx context.Context, admin *kadm.Client, group string) error {
	groups, err := admin.DescribeGroups(ctx, group)
	if err = errors.Join(err, groups.Error()); err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return fmt.Errorf("describe group %s: %w", group, err)
	}
	for _, m := range groups[group].Members {
		if m.InstanceID != nil {
			m.MemberID = *m.InstanceID
		}
		r.Members = append(r.Members, m.MemberID)
	}
	if slices.Sort(r.Members); len(r.Members) == 0 {
		r.problem("group %s has no members: start `auditsink run`", group)
	}
	return nil
}

// Print writes the report for a person.
func (r *Report) Print(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if len(r.Partitions) > 0 {
		_, _ = fmt.Fprintln(table, "PARTITION\tLOG START\tSTORED\tGROUP\tLOG END\tLAG")
		for _, p := range r.Partitions {
			committed := "none"
			if p.Committed >= 0 {
				committed = strconv.FormatInt(p.Committed, 10)
			}
			_, _ = fmt.Fprintf(table, "%s\t%d\t%d\t%s\t%d\t%d\n", p.Log, p.Start, p.Next, committed, p.End, p.Lag)
		}
		_, _ = fmt.Fprintf(table, "\nLag:\t%d\nMembers:\t%s\n", r.Lag, terminal.Printable(strings.Join(r.Members, ", ")))
	}
	_, _ = fmt.Fprintf(table, "Ledger:\t%s\nOutbox:\t%d\nDead letters:\t%d\n", r.Ledger, r.Outbox, sumCounts(r.DeadLetters))
	for _, c := range r.DeadLetters {
		_, _ = fmt.Fprintf(table, "\t%d %s: %s\n", c.Count, c.State, terminal.Printable(c.Reason))
	}
	for _, w := range r.Witnesses {
		_, _ = fmt.Fprintf(table, "Witness:\t%s\n", w)
	}
	for _, w := range r.Webhooks {
		_, _ = fmt.Fprintf(table, "Webhook:\t%s: %d waiting\n", terminal.Printable(w.Name), w.Waiting)
	}
	if r.Lake != nil {
		_, _ = fmt.Fprintf(table, "Lake:\t%s\n", describeLake(r.Lake))
	}
	if r.Background != nil && !r.Background.Done() {
		_, _ = fmt.Fprintf(table, "Background:\t%s\n", r.Background)
	}
	for _, a := range r.Advice {
		_, _ = fmt.Fprintf(table, "Advice: %s: %s\n", a.Problem, a.Fix)
	}
	for _, problem := range r.Problems {
		_, _ = fmt.Fprintln(table, "Problem:", problem)
	}
	for _, err := range r.Errors {
		_, _ = fmt.Fprintln(table, "Unknown:", terminal.Printable(err))
	}
	return table.Flush()
}

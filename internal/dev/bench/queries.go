package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"net/url"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	pageSize    = 100
	maxPageSize = 1000
)

// searches each make a filter, as parameters and values, from a stored event.
var searches = []struct{ name, filter, among string }{
	{"target", `'targetType', target_type, 'targetId', target_id`, `target_id IS NOT NULL`},
	{"source, an employee", `'sourceType', source_type, 'sourceId', source_id`, `source_type = 'BANK_USER'`},
	{"source, a customer", `'sourceType', source_type, 'sourceId', source_id`, `source_type = 'CUSTOMER'`},
	{"customer", `'entity', 'CUSTOMER/' || target_id`, `target_type = 'CUSTOMER'`},
	{"trace", `'traceId', trace_id`, `trace_id IS NOT NULL`},
	{"time, one day", `'from', event_time::date::text, 'to', (event_time::date + 1)::text`, `true`},
	{"IP address", `'attribute', 'IP_ADDRESS=' || (source_meta ->> 'IP_ADDRESS')`, `source_meta ? 'IP_ADDRESS'`},
	{"device", `'attribute', 'DEVICE_ID=' || (source_meta ->> 'DEVICE_ID')`, `source_meta ? 'DEVICE_ID'`},
	{"detail, a rare value", `'detail', 'change.ticketId=' || (detail ->> 'change.ticketId')`, `detail ->> 'change.ticketId' IS NOT NULL`},
	{"detail, a common value", `'detail', 'view.screen=' || (detail ->> 'view.screen')`, `detail ->> 'view.screen' IS NOT NULL`},
	{wordSearch + "a rare word", `'q', detail ->> 'change.ticketId'`, `detail ->> 'change.ticketId' IS NOT NULL`},
	{wordSearch + "a customer's id", `'q', target_id`, `target_type = 'CUSTOMER'`},
	{wordSearch + "a common word", `'q', detail ->> 'view.screen'`, `detail ->> 'view.screen' IS NOT NULL`},
	{wordSearch + "a prefix", `'q', left(trace_id, 5) || '*'`, `trace_id IS NOT NULL`},
	{wordSearch + "a phrase", `'q', '"' || (detail ->> 'deletion.reason') || '"'`, `detail ->> 'deletion.reason' IS NOT NULL`},
}

// wordSearch starts the names of the searches that go by the word index, which have a target of their own.
const wordSearch = "text, "

func (b *bench) queries(ctx context.Context) (err error) {
	if !b.filled {
		return errors.New("the stock part has left no database")
	}
	d := &deployment{bench: b, name: "serve", url: b.largeURL(), program: b.binary()}
	if d.conn, err = pgx.Connect(ctx, d.url); err != nil {
		return err
	}
	return errors.Join(d.timeQueries(ctx, "Queries"), d.conn.Close(ctx))
}

// timeQueries times searches and histograms through the API.
func (d *deployment) timeQueries(ctx context.Context, name string) (err error) {
	b := d.bench
	defer func() { err = errors.Join(err, d.stop()) }()
	api, err := d.serve(ctx)
	if err != nil {
		return err
	}
	stored, err := d.count(ctx, "SELECT sum(events) FROM audit.batches")
	if err != nil {
		return err
	}
	pages := table{Columns: []string{"Milliseconds, by", "First p50", "First p95", "Deep p50", "Deep p95", "Deep pages", "Events before them, median"}}
	s := section{Name: name, Notes: []string{fmt.Sprintf("GET /api/v1/events on %s events, on the stock server as autovacuum has left it, one request at a time, each recorded as a read. "+
		"Pages hold up to %d events, newest first. Each search takes its values from %d events drawn at random.", number(float64(stored)), pageSize, b.Samples),
		fmt.Sprintf("A deep page comes by cursor after %s events, or three quarters into a shorter result, which was read just before to find the cursor. "+
			"A result of one event has none.", number(float64(b.Depth)))}}
	for _, search := range searches {
		filters, err := d.sample(ctx, search.filter, search.among)
		if err != nil {
			return fmt.Errorf("draw values by %s: %w", search.name, err)
		}
		first, deep, depths, err := api.timePages(ctx, filters, b.Depth)
		if err != nil {
			return fmt.Errorf("search by %s: %w", search.name, err)
		}
		log.Printf("by %s: p95 %.1f ms for the first page, %.1f ms for a deep one", search.name, percentile(first, 95), percentile(deep, 95))
		pages.add(search.name, percentile(first, 50), percentile(first, 95), percentile(deep, 50), percentile(deep, 95), float64(len(deep)), median(depths))
		target := 100.0
		if strings.HasPrefix(search.name, wordSearch) {
			target = 300
		}
		s.Targets = append(s.Targets, under(name+", by "+search.name+": p95 of the slower page", max(percentile(first, 95), percentile(deep, 95)), target, " ms"))
	}
	values, err := d.kindValues(ctx)
	if err != nil {
		return err
	}
	byKind := table{Columns: []string{"Milliseconds", "p50", "p95", "Longest"}}
	for _, kind := range []struct {
		name    string
		measure func() ([]float64, error)
	}{
		{"a histogram, unfiltered", func() ([]float64, error) { return d.timeHistograms(ctx, api, nil) }},
		{"a histogram by a type, action, service, severity or outcome", func() ([]float64, error) { return d.timeHistograms(ctx, api, values) }},
		{"the first page by a rare one of those", func() ([]float64, error) { return d.timeRarePages(ctx, api, values, stored) }},
	} {
		took, err := kind.measure()
		if err != nil {
			return fmt.Errorf("%s: %w", kind.name, err)
		}
		byKind.add(kind.name, percentile(took, 50), percentile(took, 95), percentile(took, 100))
		s.Targets = append(s.Targets, under(name+", "+kind.name+": p95", percentile(took, 95), 100, " ms"))
	}
	s.Tables = []table{pages, byKind}
	return b.report(s)
}

// timeSpan returns the times of the producers' first and last event.
func (d *deployment) timeSpan(ctx context.Context) (from, to time.Time, err error) {
	err = d.conn.QueryRow(ctx, "SELECT min(event_time), max(event_time) FROM audit.events WHERE service <> 'auditsink'").Scan(&from, &to)
	return from, to, err
}

// sample draws filters from the events at random times, the same in each run.
func (d *deployment) sample(ctx context.Context, filter, among string) ([]url.Values, error) {
	among += " AND service <> 'auditsink'"
	var from, to time.Time
	if err := d.conn.QueryRow(ctx, "SELECT min(event_time), max(event_time) FROM audit.events WHERE "+among).Scan(&from, &to); err != nil {
		return nil, err
	}
	var seed [32]byte
	copy(seed[:], among)
	random := rand.New(rand.NewChaCha8(seed)) //nolint:gosec // must repeat
	filters := make([]url.Values, d.Samples)
	for i := range filters {
		var pairs []string
		err := d.conn.QueryRow(ctx, "SELECT ARRAY["+filter+"] FROM audit.events WHERE event_time >= $1 AND "+among+" ORDER BY event_time LIMIT 1",
			from.Add(time.Duration(random.Float64()*float64(to.Sub(from))))).Scan(&pairs)
		if err != nil {
			return nil, err
		}
		for filters[i] = (url.Values{}); len(pairs) > 0; pairs = pairs[2:] {
			filters[i].Set(pairs[0], pairs[1])
		}
	}
	return filters, nil
}

func (d *deployment) serve(ctx context.Context) (*api, error) {
	var complaint strings.Builder
	create := d.command("token", "create", "--name", fmt.Sprintf("bench-%d", time.Now().Unix()), "--role", "viewer")
	create.Stderr = &complaint
	token, err := create.Output()
	if err != nil {
		return nil, fmt.Errorf("create a token: %w\n%s", err, &complaint)
	}
	if err := d.start("serve", "--api-rate=1000000"); err != nil {
		return nil, err
	}
	a := &api{base: "http://" + d.addr + "/api/v1", token: strings.TrimSpace(string(token))}
	return a, d.process.Await(ctx, func(ctx context.Context) error {
		_, err := a.get(ctx, "/me")
		return err
	})
}

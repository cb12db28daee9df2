// Package check tries every connection, permission and setting that ingestion
// needs. It changes nothing, and is safe beside running instances.
package check

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/sourcegraph/conc/iter"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
)

// Level is how a check came out.
type Level string

// A warning does not keep auditsink from running. A failure either does, or breaks a
// guarantee.
const (
	OK      Level = "ok"
	Warning Level = "warning"
	Failed  Level = "failed"
	Unknown Level = "unknown"
)

// Result is one check.
type Result struct {
	Level   Level  `json:"level"`
	Subject string `json:"subject"`
	Detail  string `json:"detail"`
	Fix     string `json:"fix,omitempty"`
}

// Report holds the results, in a fixed order.
type Report struct {
	Results []Result `json:"results"`
}

// Run checks the servers concurrently, so that one which does not answer cannot use up
// the others' time.
func Run(ctx context.Context, s *config.Settings) *Report {
	type part = func(context.Context, *config.Settings, *Report)
	all := new(Report)
	parts := []part{checkCatalog, checkKeysAndProducers, checkSigningKey, checkJobs, checkLake, checkPostgres, checkRegistry, checkKafka, checkBinding, checkOIDC, checkGroups}
	for _, r := range (iter.Mapper[part, Report]{MaxGoroutines: len(parts)}).Map(parts, func(check *part) (r Report) {
		(*check)(ctx, s, &r)
		return r
	}) {
		all.Results = append(all.Results, r.Results...)
	}
	return all
}

func (r *Report) add(level Level, subject, detail, fix string) {
	r.Results = append(r.Results, Result{level, subject, detail, fix})
}

// Count returns how many checks came out at a level.
func (r *Report) Count(level Level) (n int) {
	for _, result := range r.Results {
		if result.Level == level {
			n++
		}
	}
	return n
}

// Print writes the report for a person.
func (r *Report) Print(w io.Writer) error {
	var out strings.Builder
	for _, result := range r.Results {
		fmt.Fprintf(&out, "%-8s %s: %s\n", result.Level, result.Subject, terminal.Printable(strings.Join(strings.Fields(result.Detail), " ")))
		if result.Fix != "" {
			fmt.Fprintf(&out, "%-8s fix: %s\n", "", terminal.Printable(result.Fix))
		}
	}
	fmt.Fprintf(&out, "\n%d ok, %d with a warning, %d failed, %d unknown\n", r.Count(OK), r.Count(Warning), r.Count(Failed), r.Count(Unknown))
	_, err := io.WriteString(w, out.String())
	return err
}

func checkCatalog(_ context.Context, s *config.Settings, r *Report) {
	if _, err := enums.Load(s.Ingest.Catalogs...); err != nil {
		r.add(Failed, "catalogue", err.Error(), "correct the file or --catalog, and try it with `auditsink catalog check`")
		return
	}
	r.add(OK, "catalogue", strings.Join(s.Ingest.Catalogs, ", "), "")
}

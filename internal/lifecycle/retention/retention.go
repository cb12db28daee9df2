// Package retention removes what is older than --retention or --lake-retention, and manages legal
// holds. In Postgres the deleting is done by SECURITY DEFINER functions, which hold the writer's
// role to the policy and the holds. Whoever runs the database can replace those, so this package
// signs only for what it has checked itself, against the ledger. The database's word can only keep more.
package retention

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// Each step of a run has its own timeout, so that a slow one does not starve the rest.
const (
	// monthsTimeout is long, because an interrupted check of a month's archive files starts
	// again from the beginning.
	monthsTimeout = 24 * time.Hour
	// stepTimeout bounds each other step. The next run continues where the step stopped.
	stepTimeout = time.Hour
	runTimeout  = monthsTimeout + 4*stepTimeout
)

// ErrBusy means that another process is running retention.
var ErrBusy = errors.New("retention is running elsewhere: try again when that has ended")

var errOff = fmt.Errorf("retention is off: %w", config.Missing("retention"))

// Runner applies the settings' retention.
type Runner struct {
	settings *config.Settings
	db       *postgres.Store
	kafka    *kgo.Client
	// archiver is nil with --retention-unarchived, which drops events that are in no archive.
	archiver *archive.Archiver
	// lake is nil without --lake-url.
	lake *iceberg.Lake
	by   event.Actor
	log  *slog.Logger

	// operators are those of the settings. Without any, they are those that the instances have
	// announced, which can only ask for more.
	operators ledger.Operators
	ledger    sealedLedger
	// held are the months that a hold kept, by their start. They are not searched again while the
	// holds in force are those that heldBy names.
	held   map[heldMonth]Month
	heldBy string
}

// New returns a runner whose own events name by as their source. It also makes db sign
// statements with the ledger's key.
func New(s *config.Settings, db *postgres.Store, kafka *kgo.Client, by event.Actor, log *slog.Logger) (*Runner, error) {
	inPostgres := s.Retention.Keep.Duration > 0
	switch {
	case !inPostgres && s.Lake.Retention.Duration == 0:
		return nil, errOff
	case s.Lake.Retention.Duration > 0 && s.Lake.URL == "":
		return nil, fmt.Errorf("--lake-retention is set, and %w", config.Missing("lake-url"))
	case s.Ledger.SigningKeyFile == "":
		return nil, fmt.Errorf("only a signature tells retention from deletion, and %w", config.Missing("signing-key-file"))
	case inPostgres && s.Archive.URL == "" && !s.Retention.Unarchived && s.Lake.URL != "":
		return nil, errors.New("retention drops only what is archived, and a lake is no archive: set --archive-url, or --retention-unarchived to keep dropped events in the lake alone")
	case inPostgres && s.Archive.URL == "" && !s.Retention.Unarchived:
		return nil, errors.New("retention drops only what is archived: set --archive-url, or --retention-unarchived to lose events for good")
	}
	signer, err := ledger.LoadSigner(s.Ledger.SigningKeyFile)
	if err != nil {
		return nil, err
	}
	db.SignWith(signer)
	r := &Runner{settings: s, db: db, kafka: kafka, by: by, log: log}
	r.ledger.topic = topics.Checkpoints{Client: kafka, Topic: s.Topics.Checkpoints}
	if r.ledger.keys, err = signer.Public.LoadKeys(s.Ledger.TrustedKeys...); err != nil {
		return nil, err
	}
	if s.Lake.URL != "" {
		if r.lake, err = iceberg.Open(s, db); err != nil {
			return nil, err
		}
	}
	if inPostgres && !s.Retention.Unarchived {
		r.archiver, err = archive.New(s, db, log)
	}
	return r, err
}

// Result is what a run did, or what a dry run found.
type Result struct {
	Months      []Month `json:"months,omitempty"`
	LakeMonths  []Month `json:"lakeMonths,omitempty"`
	DeadLetters int64   `json:"deadLetters"`
	Duplicates  int64   `json:"duplicates"`
	// Tombstones counts the tombstones written to the events topic, and Trimmed the offsets
	// deleted from the dead-letter topic.
	Tombstones int64 `json:"tombstones"`
	Trimmed    int64 `json:"trimmed"`
}

// overdueMonths counts the months that were kept for another reason than a legal hold.
func (r *Result) overdueMonths() (n int) {
	for _, month := range slices.Concat(r.Months, r.LakeMonths) {
		if month.Kept != "" && !month.held() {
			n++
		}
	}
	return n
}

// Run removes everything that is due. If one step fails, the others still run. The lake's months go
// at its next sync.
func (r *Runner) Run(ctx context.Context) (*Result, error) {
	return r.run(ctx, r.settings.Retention.Keep.Duration > 0)
}

// RunInLake is Run for --lake-retention alone.
func (r *Runner) RunInLake(ctx context.Context) (*Result, error) { return r.run(ctx, false) }

func (r *Runner) run(ctx context.Context, inPostgres bool) (*Result, error) {
	ctx, cancel := context.WithTimeout(ctx, runTimeout)
	defer cancel()
	result := new(Result)
	ran, err := r.db.Exclusive(ctx, "audit.drops", runTimeout, func() (err error) {
		if inPostgres {
			err = r.runInPostgres(ctx, result)
		}
		return joinDistinct(err, r.dropLakeMonths(ctx, result, false))
	})
	if err == nil && !ran {
		err = ErrBusy
	}
	return result, err
}

func (r *Runner) runInPostgres(ctx context.Context, result *Result) error {
	if err := withTimeout(ctx, stepTimeout, r.prepare); err != nil {
		return err
	}
	cutoff := r.cutoff()
	return errors.Join(
		withTimeout(ctx, monthsTimeout, func(ctx context.Context) error { return r.dropMonths(ctx, cutoff, result, false) }),
		withTimeout(ctx, stepTimeout, func(ctx context.Context) error { return r.sweep(ctx, result) }),
		withTimeout(ctx, stepTimeout, func(ctx context.Context) error { return r.purge(ctx, cutoff, result) }),
		withTimeout(ctx, stepTimeout, func(ctx context.Context) error { return r.trimDeadLetterTopic(ctx, cutoff, result) }),
	)
}

// joinDistinct says only once what has stopped both retentions.
func joinDistinct(a, b error) error {
	if a != nil && b != nil && a.Error() == b.Error() {
		return a
	}
	return errors.Join(a, b)
}

func (r *Runner) prepare(ctx context.Context) error {
	if _, err := r.reviewToRemove(ctx); err != nil {
		return err
	}
	return r.checkPolicy(ctx)
}

func withTimeout(ctx context.Context, limit time.Duration, step func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return step(ctx)
}

// DryRun makes the same checks, and changes nothing.
func (r *Runner) DryRun(ctx context.Context) (*Result, error) {
	result, cutoff := new(Result), r.cutoff()
	holds, err := r.review(ctx)
	if err != nil {
		return result, err
	}
	if r.settings.Retention.Keep.Duration > 0 {
		err = errors.Join(r.dropMonths(ctx, cutoff, result, true), r.countPurgeable(ctx, purgeCutoff(cutoff, holds), result))
	}
	return result, errors.Join(err, r.dropLakeMonths(ctx, result, true))
}

func (r *Runner) cutoff() time.Time { return event.Now().Add(-r.settings.Retention.Keep.Duration) }

// Jobs returns the job that runs at --retention-interval, or none if retention is off.
func Jobs(s *config.Settings, db *postgres.Store, kafka *kgo.Client, m *monitor.Monitor) ([]func(context.Context) error, error) {
	overdue := m.Gauge("auditsink_retention_overdue_months", "Months past --retention or --lake-retention and under no hold that this instance's last run had to keep.")
	if s.Retention.Keep.Duration == 0 && s.Lake.Retention.Duration == 0 {
		return nil, nil
	}
	r, err := New(s, db, kafka, event.Actor{Type: "SYSTEM", ID: s.Kafka.InstanceID}, m.Log)
	if err != nil {
		return nil, err
	}
	return []func(context.Context) error{r.job(m, overdue)}, nil
}

func (r *Runner) job(m *monitor.Monitor, overdue prometheus.Gauge) func(context.Context) error {
	return m.Background("retention", r.settings.Retention.Interval, runTimeout, func(ctx context.Context) error {
		result, err := r.Run(ctx)
		if errors.Is(err, ErrBusy) {
			overdue.Set(0) // the instance that holds the lock reports the overdue months
			return nil
		}
		overdue.Set(float64(result.overdueMonths()))
		for i, month := range slices.Concat(result.Months, result.LakeMonths) {
			if month.Kept != "" && !month.held() {
				r.log.Info("kept a month that is past retention", "month", month.String(), "lake", i >= len(result.Months), "reason", month.Kept)
			}
		}
		return err
	})
}

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/procfs"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// postgresSettings suit a machine of 24 GiB with an SSD.
var postgresSettings = map[string]string{
	"fsync": "on", "synchronous_commit": "on",
	"shared_buffers": "6GB", "effective_cache_size": "16GB", "work_mem": "32MB", "maintenance_work_mem": "1GB",
	"wal_buffers": "64MB", "min_wal_size": "2GB", "max_wal_size": "16GB", "checkpoint_timeout": "15min",
	"random_page_cost": "1.1", "effective_io_concurrency": "200",
}

// releaseCommit is the yardstick: the ceiling and the peer write to its table and indexes.
const releaseCommit = "6819828f342a99454961ffd7e811a4198cf5307e"

// bench holds the servers, and what one part leaves for the next.
type bench struct {
	*options
	dir     string
	results *results

	// postgres is the server in use: the tuned one, except within onStock.
	postgres, stock *devstack.Postgres
	// release is the path of the binary of releaseCommit.
	release  string
	kafka    *devstack.Kafka
	registry *srfake.Registry
	admin    *kadm.Client
	schemaID int
	peer     *peerStack // nil unless it runs

	inputs      map[string]*input
	deployments int
	warm        bool
	weighed     bool // what a round stores has been measured
	filled      bool // the stock part's database is ready
	// long and marks are the stock part's run.
	long  round
	marks marks
}

func (b *bench) binary() string  { return filepath.Join(b.dir, "auditsink") }
func (b *bench) keyFile() string { return filepath.Join(b.dir, "signing.key") }

func (b *bench) start(ctx context.Context) (err error) {
	if b.results, err = loadResults(b.Out); err != nil {
		return err
	}
	if b.dir, err = os.MkdirTemp("", "auditsink-bench-"); err != nil {
		return err
	}
	// A copy, so that a build meanwhile does not change what is measured.
	program, err := os.ReadFile(b.Auditsink)
	if err == nil {
		err = os.WriteFile(b.binary(), program, 0o700) //nolint:gosec // it must be executable
	}
	if err != nil {
		return fmt.Errorf("copy auditsink: %w", err)
	}
	if _, err := ledger.GenerateKey(b.keyFile(), "bench"); err != nil {
		return err
	}
	if b.Data != "" {
		b.stock, err = devstack.ResumePostgres(ctx, b.Data)
		b.filled = true
		return err
	}

	if b.release, err = testenv.Release(".", releaseCommit); err != nil {
		return err
	}
	log.Print("starting Postgres and Kafka")
	if b.postgres, err = devstack.StartPostgres(ctx, postgresSettings); err != nil {
		return err
	}
	if b.kafka, err = devstack.StartKafka(ctx, devstack.KafkaConfig{Production: true}); err != nil {
		return err
	}
	client, err := b.client()
	if err != nil {
		return err
	}
	b.admin, b.registry = kadm.NewClient(client), devstack.StartFakeRegistry()
	if b.schemaID, err = registerCommand(ctx, b.registry.URL()); err != nil {
		return err
	}
	return b.describe(ctx)
}

func (b *bench) client(more ...kgo.Opt) (*kgo.Client, error) {
	return kgo.NewClient(append(more, kgo.SeedBrokers(b.kafka.Brokers()...))...)
}

func (b *bench) describe(ctx context.Context) error {
	conn, err := pgx.Connect(ctx, b.postgres.URL())
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	var settings []string
	for _, name := range slices.Sorted(maps.Keys(postgresSettings)) {
		settings = append(settings, name+"="+postgresSettings[name])
	}
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return err
	}
	memory, err := proc.Meminfo()
	if err != nil {
		return err
	}
	load, err := proc.LoadAvg()
	if err != nil {
		return err
	}
	model := runtime.GOARCH
	if cpus, err := proc.CPUInfo(); err == nil && len(cpus) > 0 {
		model = cpus[0].ModelName
	}
	return b.report(section{Name: "Setup", Notes: []string{
		fmt.Sprintf("Everything shares one machine: %d cores (%s) and %.1f GiB. Its load average over the last 5 minutes was %.1f.",
			runtime.NumCPU(), model, float64(*memory.MemTotal)/(1<<20), load.Load5),
		fmt.Sprintf("PostgreSQL %s, the same for every contestant, and where it is tuned: `%s`.", conn.PgConn().ParameterStatus("server_version"), strings.Join(settings, " ")),
		fmt.Sprintf("One Kafka broker with default settings but for replication, on `%s`.", devstack.ProductionJVM),
		"auditsink has a signing key. Its schema registry is a fake in memory, since it caches each schema.",
	}})
}

// report prints a part's result and saves it.
func (b *bench) report(s section) error {
	if len(b.Set) > 0 {
		s.Notes = append(s.Notes, "auditsink ran with `"+strings.Join(b.Set, " ")+"`.")
	}
	if b.Perf {
		s.Notes = append(s.Notes, "auditsink was slowed by perf.")
	}
	fmt.Print(s.markdown())
	b.results.put(s)
	return b.results.save(b.Out)
}

func (b *bench) close() error {
	errs := []error{b.stopPeer()}
	if b.admin != nil {
		b.admin.Close()
		b.registry.Close()
	}
	if b.kafka != nil {
		errs = append(errs, b.kafka.Close())
	}
	if b.postgres != nil {
		errs = append(errs, b.postgres.Close())
	}
	switch {
	case b.stock == nil:
	case b.Data != "":
		errs = append(errs, b.stock.Stop(devstack.StopFast))
	case b.Keep && b.filled:
		errs = append(errs, b.keep())
	default:
		errs = append(errs, b.stock.Close())
	}
	return errors.Join(append(errs, os.RemoveAll(b.dir))...)
}

func (b *bench) keep() error {
	start, err := b.stock.Keep()
	if err != nil {
		return err
	}
	fmt.Printf(`
Postgres is stopped and kept. Remove %[1]s when you are done with it.

    make bench ARGS='--data %[1]s'    # the queries part, whether or not Postgres runs
    %[2]s    # or stop
    psql '%[3]s'
`, b.stock.Dir(), start, b.largeURL())
	return nil
}

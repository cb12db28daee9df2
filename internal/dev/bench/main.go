// Command bench measures auditsink against its speed targets, on servers that
// it starts itself. It reads /proc, and so needs Linux. Run it by `make bench`.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
)

type options struct {
	Parts       []string `default:"tune-peer,throughput,dirty,latency,alerts,idle,stock,queries,lake,release,decade" enum:"tune-peer,throughput,dirty,latency,alerts,idle,stock,queries,lake,release,decade" help:"What to measure, of ${enum}."`
	Contestants []string `default:"auditsink,no-words,ceiling,copy,peer" enum:"auditsink,no-words,ceiling,copy,peer" help:"Who runs in the throughput part, of ${enum}."`
	Set         []string `sep:"none" placeholder:"NAME=VALUE" help:"A setting for auditsink. It may be repeated."`

	Events  int `default:"1000000" help:"Events in a round."`
	Rounds  int `default:"7" help:"Rounds for each contestant."`
	Targets int `default:"200000" help:"Entities that the events are about."`
	Small   int `default:"100000" help:"Events that warm the JVMs up, and that the peer is tuned on."`
	Backlog int `default:"10000000" help:"Events in the stock part's backlog."`
	Decade  int `default:"10000000" help:"Events in the decade part's ten years."`

	Keys int `default:"1000000" help:"Sources that each fail to log in once, in the alerts part."`

	Patience float64 `default:"3" help:"The release is stopped when it has taken so many times as long as auditsink for the backlog."`

	Rate       int           `default:"5000" help:"Events a second in the latency and alerts parts."`
	LatencyFor time.Duration `default:"30s" help:"How long latency is measured."`
	IdleFor    time.Duration `default:"20s" help:"How long the idle process is watched."`
	Samples    int           `default:"100" help:"Values that each kind of query is tried with."`
	Depth      int           `default:"5000" help:"Events before a deep page, where the result has that many."`

	Keep      bool   `help:"Keep the stock part's Postgres, and say how to reach it."`
	Data      string `type:"existingdir" placeholder:"DIR" help:"Run only the queries part, on what --keep left."`
	Perf      bool   `help:"Record auditsink's runs with perf, into --out. That slows them."`
	Out       string `default:".cache/bench" type:"path" help:"Where results.json, results.md and throughput.svg go. Earlier results there are merged."`
	Auditsink string `default:"bin/auditsink" type:"existingfile" help:"The binary to measure."`
}

// Validate is called by kong.
func (o *options) Validate() error {
	if o.Data != "" {
		o.Parts = []string{"queries"}
	}
	switch {
	case min(o.Events, o.Rounds, o.Targets, o.Small, o.Backlog, o.Decade, o.Keys, o.Rate, o.Samples, o.Depth) < 1, min(o.LatencyFor, o.IdleFor) < time.Second:
		return errors.New("sizes must be at least 1, and times at least 1s")
	case o.Data == "" && !o.has("stock") && (o.has("queries") || o.has("lake") || o.has("release") || o.Keep):
		return errors.New("the queries, lake and release parts and --keep need the stock part: add stock to --parts, or give --data")
	}
	return nil
}

func (o *options) has(part string) bool { return slices.Contains(o.Parts, part) }

func main() {
	log.SetFlags(log.Ltime)
	var o options
	kong.Parse(&o, kong.Name("bench"), kong.Description("Measure auditsink. Results go to standard output, and progress to standard error."))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, &o)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// run goes on after a part fails, since the others take long to set up again.
func run(ctx context.Context, o *options) (err error) {
	b := &bench{options: o, inputs: map[string]*input{}}
	defer func() { err = errors.Join(err, b.close()) }()
	if err := b.start(ctx); err != nil {
		return err
	}
	for _, part := range []struct {
		name    string
		wanted  bool
		measure func(context.Context) error
	}{
		{"tune-peer", o.has("tune-peer") && slices.Contains(o.Contestants, peer), b.tunePeer},
		{"throughput", o.has("throughput") || o.has("dirty"), b.throughput},
		{"latency", o.has("latency"), b.latency},
		{"alerts", o.has("alerts"), b.alerts},
		{"idle", o.has("idle"), b.idle},
		{"stock", o.has("stock"), b.backlog},
		{"queries", o.has("queries"), b.queries},
		{"lake", o.has("lake"), b.lake},
		{"release", o.has("release"), b.againstRelease},
		{"decade", o.has("decade"), b.decade},
	} {
		if !part.wanted || ctx.Err() != nil {
			continue
		}
		log.Printf("part %s", part.name)
		if failure := part.measure(ctx); failure != nil {
			log.Printf("part %s failed: %v", part.name, failure)
			err = errors.Join(err, fmt.Errorf("part %s failed: see above", part.name))
		}
	}
	fmt.Printf("%s\nThe files are in %s.\n", b.results.summary(), o.Out)
	return errors.Join(err, ctx.Err())
}

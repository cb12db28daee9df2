// Package rig runs the real auditsink binary for tests:
//
//	d := rig.New(t, rig.Config{})
//	d.Start()
//	d.Send(d.Command(rig.Viewed("acc-1")))
//	d.Verify()
//
// Its methods fail the test that made the deployment, so call them from that
// test's goroutine. The package needs testenv.Main as its TestMain.
package rig

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

// Config says how a deployment differs from the usual one.
type Config struct {
	// Brokers, DatabaseURL and Binary default to those of testenv.
	Brokers     []string
	DatabaseURL string
	Binary      string
	// Kafka holds more options for the rig's own clients, such as TLS.
	Kafka []kgo.Opt
	// Env holds more variables for every process, as NAME=VALUE.
	Env []string
	// Inputs is the number of command topics, 1 by default.
	Inputs int
	// Partitions is the number in each topic, 4 by default.
	Partitions int32
	// Patience bounds each wait, 90 seconds by default.
	Patience time.Duration
}

// Deployment is a database, a registry, a group and its topics, all its own.
type Deployment struct {
	checker.Names
	Config   Config
	DB       *pgxpool.Pool
	Registry *srfake.Registry
	// Kafka holds the options of Client, which produces to the partition that a record names.
	Kafka  []kgo.Opt
	Client *kgo.Client
	Admin  *kadm.Client
	// Input is all that Send has sent.
	Input checker.Input

	t        testing.TB
	commands *Writer
	turn     atomic.Int32

	mu        sync.Mutex
	processes []*Process
}

// New makes a deployment with its command topics. No instance runs yet.
func New(t testing.TB, config Config) *Deployment {
	t.Helper()
	if config.Brokers == nil {
		config.Brokers = testenv.Kafka(t)
	}
	if config.DatabaseURL == "" {
		config.DatabaseURL = testenv.Database(t)
	}
	if config.Binary == "" {
		config.Binary = testenv.Binary(t)
	}
	config.Partitions, config.Patience = cmp.Or(config.Partitions, 4), cmp.Or(config.Patience, 90*time.Second)

	name := "t" + strings.ToLower(rand.Text()[:8])
	d := &Deployment{
		t: t, Config: config, Registry: testenv.Registry(t),
		Kafka: append([]kgo.Opt{kgo.SeedBrokers(config.Brokers...), kgo.MetadataMinAge(50 * time.Millisecond)}, config.Kafka...),
		Names: checker.Names{
			Group: name, Internal: name + ".internal.v1",
			Events: name + ".events", Latest: name + ".latest", DeadLetters: name + ".dead-letters",
		},
	}
	var err error
	d.DB, err = pgxpool.New(context.Background(), config.DatabaseURL)
	d.Must(err)
	t.Cleanup(d.DB.Close)
	d.Client = d.NewClient()
	d.Admin = kadm.NewClient(d.Client)
	for n := range cmp.Or(config.Inputs, 1) {
		d.Commands = append(d.Commands, fmt.Sprintf("%s.commands-%d", name, n))
		d.CreateTopic(d.Commands[n], config.Partitions)
	}
	d.commands = d.Register(d.Commands[0]+"-value", commandSchema)
	return d
}

// Must fails the test on an error.
func (d *Deployment) Must(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
}

// NewClient returns another client like Client, which is closed after the test.
func (d *Deployment) NewClient(more ...kgo.Opt) *kgo.Client {
	d.t.Helper()
	opts := append([]kgo.Opt{kgo.RecordPartitioner(kgo.ManualPartitioner())}, d.Kafka...)
	client, err := kgo.NewClient(append(opts, more...)...)
	d.Must(err)
	d.t.Cleanup(client.Close)
	return client
}

// CreateTopic takes the topic's settings as NAME=VALUE, and waits until it has leaders.
func (d *Deployment) CreateTopic(topic string, partitions int32, settings ...string) {
	d.t.Helper()
	configs := map[string]*string{}
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		configs[name] = &value
	}
	created, err := d.Admin.CreateTopic(d.t.Context(), partitions, -1, configs, topic)
	d.Must(err)
	d.Await("topic "+topic, func(ctx context.Context) error {
		// The controller answers before the broker knows, which meanwhile takes records for a deleted
		// topic of the same name. Admin would answer from its cache.
		request := kmsg.NewPtrMetadataRequest()
		request.Topics = []kmsg.MetadataRequestTopic{{Topic: &topic}}
		if known, err := request.RequestWith(ctx, d.Client); err != nil || known.Topics[0].TopicID != created.ID {
			return cmp.Or(err, errors.New("the broker does not have it yet"))
		}
		ends, err := d.Admin.ListEndOffsets(ctx, topic)
		return cmp.Or(err, ends.Error())
	})
}

// Env returns the settings that every process gets. A flag overrides them.
func (d *Deployment) Env() []string {
	return append([]string{
		"AUDITSINK_KAFKA_BROKERS=" + strings.Join(d.Config.Brokers, ","),
		"AUDITSINK_REGISTRY_URL=" + d.Registry.URL(),
		"AUDITSINK_DATABASE_URL=" + d.Config.DatabaseURL,
		"AUDITSINK_GROUP=" + d.Group,
		"AUDITSINK_COMMAND_TOPICS=" + strings.Join(d.Commands, ","),
		"AUDITSINK_EVENTS_TOPIC=" + d.Events,
		"AUDITSINK_LATEST_TOPIC=" + d.Latest,
		"AUDITSINK_DEAD_LETTER_TOPIC=" + d.DeadLetters,
		"AUDITSINK_TOPIC_PARTITIONS=" + strconv.Itoa(int(d.Config.Partitions)),
		"AUDITSINK_HTTP_ADDR=127.0.0.1:0",
		"GORACE=atexit_sleep_ms=0",
	}, d.Config.Env...)
}

// System returns the deployment as the checker sees it.
func (d *Deployment) System() checker.System {
	d.t.Helper()
	registry, err := sr.NewClient(sr.URLs(d.Registry.URL()))
	d.Must(err)
	return checker.System{Names: d.Names, Kafka: d.Kafka, DB: d.DB, Registry: registry}
}

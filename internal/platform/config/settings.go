// Package config defines every setting once. Each is a flag, an AUDITSINK_*
// variable and a key of the optional YAML file, in that order of precedence.
package config

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Settings is all that can be set. A flag is a setting when it has a group.
type Settings struct {
	Kafka     Kafka     `embed:"" group:"Kafka"`
	Topics    Topics    `embed:"" group:"Topics"`
	Registry  Registry  `embed:"" group:"Schema registry"`
	Database  Database  `embed:"" group:"Postgres"`
	Ingest    Ingest    `embed:"" group:"Ingest"`
	Alerts    Alerts    `embed:"" group:"Alerts"`
	Ledger    Ledger    `embed:"" group:"Ledger"`
	Stamps    Stamps    `embed:"" group:"Time stamps"`
	Archive   Archive   `embed:"" group:"Archive"`
	Retention Retention `embed:"" group:"Retention"`
	Lake      Lake      `embed:"" group:"Lake"`
	Webhooks  Webhooks  `embed:"" group:"Webhooks"`
	API       API       `embed:"" group:"API"`
	Reports   Reports   `embed:"" group:"Reports"`
	Process   Process   `embed:"" group:"Process"`
}

// Kafka says how to reach the cluster, and who we are to it.
type Kafka struct {
	Brokers            []string      `name:"kafka-brokers" placeholder:"HOST:PORT" help:"Brokers to start from. Each may follow PLAINTEXT://, SSL://, SASL_PLAINTEXT:// or SASL_SSL://."`
	Group              string        `name:"group" default:"auditsink" help:"The consumer group. The latest-by-target loop uses GROUP.latest."`
	InstanceID         string        `name:"instance-id" help:"A stable identity, different for each instance, so that a restarted one takes over at once. Random if unset."`
	SessionTimeout     time.Duration `name:"session-timeout" default:"10s" help:"How long a silent instance keeps its partitions."`
	TransactionTimeout time.Duration `name:"transaction-timeout" default:"8s" help:"How long a silent instance's open transaction can hold up others."`

	KafkaSecurity `embed:""`
}

// Topics names the topics, and says how to create those that are missing.
type Topics struct {
	Commands      []string      `name:"command-topics" default:"audit.commands.v1" help:"The input topics."`
	Events        string        `name:"events-topic" default:"audit.events.v1" help:"The compacted topic of events."`
	Latest        string        `name:"latest-topic" default:"audit.latest-by-target.v1" help:"The compacted topic of each target's newest event."`
	DeadLetters   string        `name:"dead-letter-topic" default:"audit.dead-letters.v1" help:"The topic of refused records."`
	Internal      string        `name:"internal-topic" help:"Carries retries and auditsink's own events. GROUP.internal.v1 if unset."`
	Checkpoints   string        `name:"checkpoint-topic" help:"Where the ledger's checkpoints are published. GROUP.checkpoints.v1 if unset, and audit.checkpoints.v1 for the default group."`
	Alerts        string        `name:"alerts-topic" help:"Where alerts are published. It is made only if there are rules. GROUP.alerts.v1 if unset, and audit.alerts.v1 for the default group."`
	Create        bool          `name:"create-topics" default:"true" negatable:"" help:"Create missing topics at start."`
	Partitions    int32         `name:"topic-partitions" default:"8" help:"Partitions of a topic that is created."`
	Replicas      int16         `name:"topic-replicas" default:"0" help:"Replicas of a topic that is created. 0 means three, or as many as there are brokers."`
	CompactionLag time.Duration `name:"topic-compaction-lag" default:"168h" help:"How soon a compacted topic that is created must drop a record whose key was written again."`

	// WithAlerts is set if there are rules. Without them the alerts topic need not exist, or be allowed.
	WithAlerts bool `kong:"-"`
}

// Inputs are the topics that the group consumes.
func (t Topics) Inputs() []string { return append(slices.Clone(t.Commands), t.Internal) }

// Database says how to reach Postgres.
type Database struct {
	URL     string `name:"database-url" placeholder:"URL" help:"A Postgres URL or keyword/value string."`
	Migrate bool   `name:"migrate" default:"true" negatable:"" help:"Bring the schema up to date at start."`

	DatabaseSecrets `embed:""`
}

// Ingest bounds batches and says which commands are accepted.
type Ingest struct {
	Catalogs          []string      `name:"catalog" default:"bank" help:"Built-in catalogues and files, merged. Files are read again when they change, and on SIGHUP."`
	FieldKeys         []string      `name:"field-keys" placeholder:"FILE" help:"Keys from 'auditsink keygen --field', for the fields that the catalogue encrypts. The first encrypts, and all decrypt."`
	Producers         string        `name:"producers" placeholder:"FILE" help:"Says which topics and keys belong to which service. Read again when it changes, and on SIGHUP."`
	Workers           int           `name:"workers" default:"2" help:"Group members in this process. Each writes one batch at a time."`
	BatchRecords      int           `name:"batch-records" default:"10000" help:"A batch closes at this many records."`
	BatchBytes        int           `name:"batch-bytes" default:"6291456" help:"A batch closes at this many bytes."`
	BatchWait         time.Duration `name:"batch-wait" default:"20ms" help:"A batch closes this long after its first record, unless Kafka is known to hold more."`
	IdempotencyHeader string        `name:"idempotency-header" default:"idempotency-key" help:"The header that identifies a command with no eventId."`
	MaxEventAge       time.Duration `name:"max-event-age" default:"87600h" help:"Older event times are refused."`
	MaxEventLead      time.Duration `name:"max-event-lead" default:"24h" help:"Event times further in the future are refused."`
	MaxRecordBytes    int           `name:"max-record-bytes" default:"1048576" help:"The most bytes in a decoded command."`
	MaxInflatedBytes  int           `name:"max-inflated-bytes" default:"16777216" help:"The most memory for one record of a compressed Kafka batch. A larger record becomes a dead letter without being read."`
	MaxDepth          int           `name:"max-depth" default:"32" help:"The deepest nesting in a command."`
	MaxEntries        int           `name:"max-entries" default:"10000" help:"The most values in a command."`
}

// DefaultHTTPAddr is the default of Process.HTTPAddr.
const DefaultHTTPAddr = "127.0.0.1:8080"

// Process covers the HTTP server, the log and the environment.
type Process struct {
	HTTPAddr  string `name:"http-addr" default:"${httpAddr}" help:"Where health, metrics, the API and the viewer are served. If the default is taken, a free port is used."`
	LogLevel  string `name:"log-level" default:"info" enum:"debug,info,warn,error" help:"One of ${enum}."`
	LogFormat string `name:"log-format" default:"json" enum:"json,text" help:"One of ${enum}."`

	IgnoreVariables []string `name:"ignore-variables" placeholder:"NAME" help:"Variables that look like misspelt settings and are not. Each is logged at every start."`
}

// Missing is the error for a required setting that was not given.
func Missing(flag string) error {
	return fmt.Errorf("%s is not set: set it, or pass --%s", envName(flag), flag)
}

var kafkaName = regexp.MustCompile(`^[a-zA-Z0-9._-]{1,200}$`)

// Complete fills in the settings that derive from others, and checks them all.
func (s *Settings) Complete() error {
	for _, list := range []*[]string{&s.Kafka.Brokers, &s.Topics.Commands, &s.Ingest.Catalogs, &s.Ingest.FieldKeys, &s.Ledger.TrustedKeys, &s.Ledger.OperatorKeys, &s.Ledger.OperatorKeyFiles} {
		*list = trimList(*list)
	}
	if s.Topics.Internal == "" {
		s.Topics.Internal = s.Kafka.Group + ".internal.v1"
	}
	if s.Topics.Checkpoints == "" {
		s.Topics.Checkpoints = s.Kafka.Group + ".checkpoints.v1"
		if s.Kafka.Group == "auditsink" {
			s.Topics.Checkpoints = "audit.checkpoints.v1"
		}
	}
	if s.Kafka.InstanceID == "" {
		host, _ := os.Hostname() // only a hint to whoever lists the group
		s.Kafka.InstanceID = strings.TrimPrefix(host+"-"+strings.ToLower(rand.Text()[:8]), "-")
	}

	problems := []error{s.Kafka.completeBrokers(), s.completeSecurity(), s.completeAlerts(), s.completeStamps(), s.completeArchive(), s.completeAPI()}
	require := func(ok bool, format string, args ...any) {
		if !ok {
			problems = append(problems, fmt.Errorf(format, args...))
		}
	}
	const spelling = "1 to 200 letters, digits, '.', '_' or '-'"
	require(kafkaName.MatchString(s.Kafka.Group), "--group must be %s", spelling)
	require(kafkaName.MatchString(s.Kafka.InstanceID), "--instance-id must be %s", spelling)
	require(len(s.Topics.Commands) > 0, "--command-topics must name a topic")
	topics := append(s.Topics.Inputs(), s.Topics.Events, s.Topics.Latest, s.Topics.DeadLetters, s.Topics.Checkpoints)
	if s.Topics.WithAlerts {
		topics = append(topics, s.Topics.Alerts)
	}
	for i, topic := range topics {
		require(kafkaName.MatchString(topic), "topic name %q must be %s", topic, spelling)
		require(!slices.Contains(topics[:i], topic), "topic %q is named twice: each topic has one role", topic)
	}
	require(s.Topics.CompactionLag >= time.Millisecond, "--topic-compaction-lag must be above 0")
	require(s.Topics.Replicas >= 0, "--topic-replicas must not be negative")
	require(s.Ingest.BatchWait >= 0, "--batch-wait must not be negative")
	require(s.Ingest.MaxEventLead >= 0, "--max-event-lead must not be negative")
	require(s.Kafka.SessionTimeout >= time.Second, "--session-timeout must be at least 1s")
	require(s.Kafka.TransactionTimeout >= time.Second, "--transaction-timeout must be at least 1s")
	require(s.Topics.Partitions > 0, "--topic-partitions must be above 0")
	require(s.Ingest.Workers > 0, "--workers must be above 0")
	require(s.Ingest.BatchRecords > 0, "--batch-records must be above 0")
	require(s.Ingest.BatchBytes > 0, "--batch-bytes must be above 0")
	require(s.Ingest.MaxEventAge > 0, "--max-event-age must be above 0")
	require(s.Ingest.MaxRecordBytes > 0, "--max-record-bytes must be above 0")
	require(s.Ingest.MaxInflatedBytes >= s.Ingest.MaxRecordBytes, "--max-inflated-bytes must be at least --max-record-bytes")
	require(s.Ingest.MaxDepth > 0, "--max-depth must be above 0")
	require(s.Ingest.MaxEntries > 0, "--max-entries must be above 0")
	require(s.Ledger.Heartbeat >= time.Second, "--checkpoint-heartbeat must be at least 1s")
	return errors.Join(problems...)
}

// trimList drops the spaces and empty items that lists pick up when typed.
func trimList(list []string) (items []string) {
	for _, item := range list {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

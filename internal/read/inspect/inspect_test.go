package inspect

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/schemas"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestEachKindOfRecordIsShownAsFullyAsPossible(t *testing.T) {
	registry := testenv.Registry(t)
	for i, schema := range []string{schemas.CommandV1, schemas.EventV1, `{"type": "record", "name": "Other", "fields": [{"name": "n", "type": "int"}]}`} {
		registry.SeedSchema(fmt.Sprint("subject-", i), 1, i+1, sr.Schema{Schema: schema})
	}
	decoder, err := connect.Decoder(&config.Settings{Registry: config.Registry{URL: registry.URL()}})
	readtest.Must(t, err)
	command, err := avro.AppendCommand(nil, 1, &schemas.CreateAuditLogCommandV1{
		Source: schemas.Source{Type: "SYSTEM"}, Action: "VIEWED", Target: schemas.Target{Type: "SYSTEM"}, EventTime: time.Now(),
	})
	readtest.Must(t, err)
	for name, c := range map[string]struct {
		record     kgo.Record
		has, lacks string
	}{
		"a command":     {kgo.Record{Value: command}, `"action":"VIEWED"`, "kafkaTopic"},
		"an event":      {kgo.Record{Value: avro.AppendEvent(nil, 2, &readtest.Event("a", time.Now()).AuditEventV1)}, `"kafkaTopic":"commands"`, "undecodable"},
		"other Avro":    {kgo.Record{Value: []byte{0, 0, 0, 0, 3, 14}}, `"value":{"n":"7"}`, "undecodable"},
		"text":          {kgo.Record{Value: []byte("hello")}, `"valueText":"hello","undecodable":"bad_framing`, "valueBase64"},
		"invalid UTF-8": {kgo.Record{Value: []byte{0xff}}, `"valueBase64":"/w=="`, "valueText"},
		"an unknown id": {kgo.Record{Value: []byte{0, 0, 0, 0, 9, 1}}, `"valueBase64":"AAAAAAkB","undecodable":"unknown_schema`, "valueText"},
		"a tombstone": {
			kgo.Record{Key: []byte{0xff}, Headers: []kgo.RecordHeader{{Key: "h", Value: []byte{0}}}},
			`{"key":"\\xff","headers":[{"key":"h","value":"\\x00"}],"value":null}`, "undecodable",
		},
	} {
		content, err := eventOrCommand(t.Context(), decoder, &c.record)
		readtest.Must(t, err)
		shown, err := json.Marshal(content)
		if err != nil || !strings.Contains(string(shown), c.has) || strings.Contains(string(shown), c.lacks) {
			t.Errorf("%s gave %s: %v", name, shown, err)
		}
	}
}

func TestWhereTailStops(t *testing.T) {
	s := &config.Settings{Kafka: config.Kafka{Brokers: testenv.Kafka(t)}, Registry: config.Registry{URL: testenv.Registry(t).URL()}}
	topic := "tail-" + uuid.NewString()
	client, err := connect.Kafka(s.Kafka)
	readtest.Must(t, err)
	defer client.Close()
	_, err = kadm.NewClient(client).CreateTopic(t.Context(), 1, 1, nil, topic)
	readtest.Must(t, err)
	for range 3 {
		readtest.Must(t, client.ProduceSync(t.Context(), &kgo.Record{Topic: topic, Value: []byte("hello")}).FirstErr())
	}
	for options, want := range map[TailOptions]string{
		{Topic: topic}:                            "3 <nil>",
		{Topic: topic, Limit: 2}:                  "2 <nil>",
		{Topic: topic, Follow: true, Limit: 3}:    "3 <nil>",
		{Topic: topic, New: true}:                 "0 --new with --no-follow",
		{Topic: topic + "-missing", Follow: true}: "0 find topic",
	} {
		var out strings.Builder
		err := Tail(t.Context(), s, options, &out)
		if got := fmt.Sprint(strings.Count(out.String(), `"valueText":"hello"`), " ", err); !strings.HasPrefix(got, want) {
			t.Errorf("%+v gave %q, want %q", options, got, want)
		}
	}
}

package avro

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	hamba "github.com/hamba/avro/v2"
	twmb "github.com/twmb/avro"
	"github.com/twmb/franz-go/pkg/kgo"
	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/schemas"
)

// fullEvent has a different value in every field.
func fullEvent() event {
	entries := func(key string) schemas.Attributes {
		return schemas.Attributes{{Key: key, Value: `\x00`}, {Key: key + "2", Null: true}}
	}
	return event{
		Source:  schemas.EventSource{Type: "st", ID: "si", Meta: entries("s")},
		Target:  schemas.EventTarget{Type: "tt", ID: "ti", Meta: entries("t")},
		EventID: "id", Action: "act", EventTime: noon.Add(time.Microsecond), Detail: entries("d"), Service: "svc", Outcome: "out",
		ResultCode: "rc", Message: "msg", TraceID: "tr", SpanID: "sp", Extra: entries("x"), Escaped: []string{"detail.d", "extra.x"},
		OriginalEventID: "orig", Category: "cat", Severity: "sev", IngestedAt: noon.Add(time.Hour),
		KafkaTopic: "top", KafkaPartition: 3, KafkaOffset: 1 << 40, SchemaID: 9, SchemaGUID: "guid",
		Origin: "topic", Corrected: true, Redacted: []string{"detail.d2"}, Voided: true,
	}
}

// sameJSON compares by name: the event's JSON has the names of its .avsc.
func sameJSON(t *testing.T, library string, got, want any) {
	t.Helper()
	var trees [2]any
	for i, v := range []any{got, want} {
		text, err := json.Marshal(v)
		if err == nil {
			err = json.Unmarshal(text, &trees[i])
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if !reflect.DeepEqual(trees[0], trees[1]) {
		t.Errorf("%s reads %v\nwant %v", library, trees[0], trees[1])
	}
}

func TestBothLibrariesReadAnEventByItsSchema(t *testing.T) {
	e := fullEvent()
	payload, ok := bytes.CutPrefix(AppendEvent([]byte("kept"), 0x01020304, &e), []byte("kept\x00\x01\x02\x03\x04"))
	if !ok {
		t.Fatalf("wrong prefix: %q", payload)
	}
	var byTwmb, byHamba any
	if rest, err := twmb.MustParse(schemas.EventV1).Decode(payload, &byTwmb); err != nil || len(rest) > 0 {
		t.Fatalf("twmb leaves %d bytes: %v", len(rest), err)
	}
	if err := hamba.Unmarshal(hamba.MustParse(schemas.EventV1), payload, &byHamba); err != nil {
		t.Fatal(err)
	}
	sameJSON(t, "twmb", byTwmb, e)
	sameJSON(t, "hamba", byHamba, e)
}

func TestEventsComeBackExactly(t *testing.T) {
	d := decoderFor(t, schemas.EventV1, Options{MaxBytes: 1, MaxDepth: 1, MaxEntries: 1})
	check(t, func(t *rapid.T) {
		want, got := fullEvent(), fullEvent()
		for _, field := range reflect.ValueOf(&want).Elem().Fields() {
			if rapid.Bool().Draw(t, "zero") {
				field.SetZero()
			} else if field.Kind() == reflect.String {
				field.SetString(rapid.String().Draw(t, "text"))
			}
		}
		if err := d.Event(t.Context(), &kgo.Record{Value: AppendEvent(nil, 1, &want)}, &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got  %+v, %v\nwant %+v", got, err, want)
		}
	})
}

func TestLargeEventOfALaterVersion(t *testing.T) {
	want := fullEvent()
	want.Detail = nil
	for i := range 20_000 {
		want.Detail = append(want.Detail, schemas.Attribute{Key: fmt.Sprintf("%05d", i), Value: strings.Repeat("v", 100)})
	}
	later := strings.Replace(schemas.EventV1, `"fields": [`, `"fields": [{"name":"added","type":`+mapOf(str)+`},`, 1)
	r := framed(1, wire(1, "k", "v", 0, AppendEvent(nil, 1, &want)[5:]))
	var got event
	if err := decoderFor(t, later, Options{}).Event(t.Context(), r, &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("the event changed: %v", err)
	}
}

func TestCommandIsNoEvent(t *testing.T) {
	err := decoderFor(t, schemas.CommandV1, Options{}).Event(t.Context(), commandRecord(t, 1, sample()), new(event))
	wantRefusal(t, err, schemas.ReasonWrongRecord, "ingestedAt")
}

func BenchmarkAppendEvent(b *testing.B) {
	var e event
	if err := decoderFor(b, schemas.CommandV1, Options{}).Command(b.Context(), commandRecord(b, 1, sample()), &e); err != nil {
		b.Fatal(err)
	}
	var value []byte
	b.ReportAllocs()
	for b.Loop() {
		value = AppendEvent(value[:0], 2, &e)
	}
}

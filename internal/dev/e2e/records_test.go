package e2e

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// writersRecord is a line of testdata/writers.jsonl: a record as some writer sends it,
// and its right result.
type writersRecord struct {
	Name, Schema, Hex string
	// Framed says that Hex is only the payload, and not the whole value.
	Framed  bool
	Headers [][2]string
	Expect  struct {
		// Event holds columns of audit.events.
		Event      map[string]any
		RowHas     string `json:"row_has"`
		DeadLetter string `json:"dead_letter"`
		MessageHas string `json:"message_has"`
	}
}

func TestOtherWritersRecordsGetTheirRightResults(t *testing.T) {
	d := deploy(t, rig.Config{})
	file, err := os.ReadFile("testdata/writers.jsonl")
	d.Must(err)
	cases := jsonLines[writersRecord](t, string(file))
	rig.Equal(t, "records", len(cases), 15)

	const firstID = 1000
	texts := map[string]string{}
	var records []rig.Record
	for i, c := range cases {
		texts[fmt.Sprint("/schemas/ids/", firstID+i)] = c.Schema
		var r rig.Record
		r.Value, err = hex.DecodeString(c.Hex)
		if d.Must(err); c.Framed {
			r.Value = rig.Frame(firstID+i, r.Value)
		}
		for _, header := range c.Headers {
			r = r.Header(header[0], header[1])
		}
		records = append(records, r)
	}
	// The fake registry would refuse some of these schemas.
	d.Registry.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
		text, ok := texts[r.URL.Path]
		return ok && json.NewEncoder(w).Encode(sr.Schema{Schema: text}) == nil
	})
	d.Start("--max-event-age=876000h")
	places := d.Send(records...)
	d.Drain()

	const atPlace = ` WHERE concat_ws('/', kafka_topic, kafka_partition, kafka_offset) = $1`
	for i, c := range cases {
		t.Run(c.Name, func(t *testing.T) {
			letter := strings.Join(rig.Column[string](d, `SELECT reason || ': ' || message FROM audit.dead_letters`+atPlace, places[i].String()), "")
			if c.Expect.DeadLetter != "" {
				rig.Contains(t, strings.ToLower(letter), c.Expect.DeadLetter+": ", strings.ToLower(c.Expect.MessageHas))
				return
			}
			rows := rig.Column[string](d, `SELECT (to_jsonb(e) || jsonb_build_object('event_time',
				to_jsonb(event_time AT TIME ZONE 'UTC') #>> '{}' || '+00:00'))::text FROM audit.events e`+atPlace, places[i].String())
			if len(rows) != 1 {
				t.Fatalf("got no event, but %s", letter)
			}
			rig.Contains(t, rows[0], c.Expect.RowHas)
			row := jsonLines[map[string]any](t, rows[0])[0]
			for name, want := range c.Expect.Event {
				if !reflect.DeepEqual(row[name], want) {
					t.Errorf("%s is %v, want %v", name, row[name], want)
				}
			}
		})
	}
}

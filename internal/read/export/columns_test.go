package export

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/schemas"
)

func TestChosenColumnsAndTopValues(t *testing.T) {
	db := readtest.New(t)
	readtest.SaveCatalog(t, db.Store)
	a, b := readtest.Event("=a", march), readtest.Event("b\x1b", march.Add(1e9))
	a.Source.Meta, a.Target.Meta = schemas.Attributes{{Key: "IP_ADDRESS", Value: "x"}}, schemas.Attributes{{Key: "IP_ADDRESS", Value: "y"}}
	b.Source.Meta, b.Target.Meta, b.Detail = a.Source.Meta, a.Source.Meta, schemas.Attributes{{Key: "k;=\"\t", Value: "<1>"}, {Key: "n", Value: ""}}
	db.Insert(t, a, b)
	reader := query.Reader{Store: db.Store}
	run := func(format string, columns ...string) (string, error) {
		var out strings.Builder
		err := (&Job{Search: &query.Search{Order: "asc"}, Format: format, Columns: columns}).Run(t.Context(), reader, &out)
		return out.String(), err
	}

	t.Run("columns", func(t *testing.T) {
		first := `{"target_id":"=a","ip":["x","y"],"outcome":null,"detail.n":null,"detail.k;=\"\t.":null,"voided":false,"remaining":"more"}` + "\n"
		for format, want := range map[string]string{
			"csv": "\ufefftarget_id,ip,outcome,detail.n,\"detail.k;'=\"\"\t.\",voided,remaining\r\n" +
				`'=a,"[""x"",""y""]",,,,false,"more"` + "\r\nb\x1b,x,,,,false,\"none\"\r\n",
			"jsonl": first + `{"target_id":"b\u001b","ip":"x","outcome":null,"detail.n":"","detail.k;=\"\t.":null,"voided":false,"remaining":"none"}` + "\n",
			"json":  `{"events": [` + "\n" + first + ",{",
			"table": `target_id  ip         outcome  detail.n  detail.k;="\u0009.  voided` + "\n" + `=a         ["x","y"]  -        -         -                   false` + "\n" + `b\u001b    x `,
		} {
			if got, err := run(format, "target_id, ip,remaining,outcome", "detail.n,detail.k;=\"\t.,voided"); !strings.HasPrefix(got, want) {
				t.Errorf("%s: got %v\n%q, want\n%q", format, err, got, want)
			}
		}
		const sides = `{"source.sourceMetaAttributes.ip":"x","target.targetMetaAttributes.ip_address":"y",`
		if got, err := run("jsonl", "source.sourceMetaAttributes.ip,target.targetMetaAttributes.ip_address"); !strings.HasPrefix(got, sides) {
			t.Errorf("other spellings of a key give %v\n%q", err, got)
		}
		whole, _ := run("csv")
		if named, err := run("csv", defaultNames...); named != whole {
			t.Errorf("the default columns, by name, give %v\n%q, and not\n%q", err, named, whole)
		}
		for _, c := range column.All {
			if _, err := run("jsonl", c.Name(), "attribute.unlisted,extra.a,target.targetMetaAttributes.IP_ADDRESS"); err != nil {
				t.Error(err)
			}
		}
		for columns, want := range map[string]string{
			"sentance": "mean sentence?", "IP_ADDRXSS": "mean IP_ADDRESS?", "detial.n": "mean detail.n?", "action,action": "twice", "BRANCH": "attribute.KEY",
			",": "blank", "remaining": "from 1 to 100", strings.Repeat("action,", 101): "from 1 to 100", "detail.\xff": "must name",
		} {
			got, err := run("csv", columns)
			if invalid, ok := errors.AsType[*filter.Error](err); !ok || invalid.Name != "columns" || !strings.Contains(invalid.Problem, want) || got != "" {
				t.Errorf("%.20q gave %q and %v, want %q", columns, got, err, want)
			}
		}
	})

	t.Run("top", func(t *testing.T) {
		db.TakeOwnEvents(t)
		for format, want := range map[string]string{
			"csv": "\ufeffvalue,count\r\n'=a,1\r\nb\x1b,1\r\n", "table": "COUNT  targetId\n1      =a\n1      b\\u001b\n",
			"jsonl": `{"value":"=a","count":1}` + "\n" + `{"value":"b\u001b","count":1}` + "\n",
			"json":  `{"by":"targetId","total":2,"missing":0,"encrypted":0,"distinct":2,"values":[{"value":"=a","count":1},{"value":"b\u001b","count":1}]}` + "\n",
		} {
			var out, notes strings.Builder
			top := Top{Search: new(query.Search), By: "target-id", Format: format, Operator: event.Operator("quinn")}
			readtest.Must(t, top.Run(t.Context(), reader, func(write func(io.Writer) error) error {
				if records := db.TakeOwnEvents(t); len(records) != 1 || records[0].Action != "AUDITSINK_EVENTS_COUNTED" ||
					!strings.Contains(string(records[0].Detail.AppendJSON(nil)), `"filter":"by=targetId"`) {
					t.Errorf("before the output was opened, the records were %+v", records)
				}
				return write(&out)
			}, &notes))
			if out.String() != want || notes.String() != "Events: 2. With no value: 0.\n" {
				t.Errorf("%s: got %q and the note %q, want %q", format, &out, &notes, want)
			}
		}
	})
}

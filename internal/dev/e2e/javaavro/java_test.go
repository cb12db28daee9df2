//go:build realkafka

package javaavro

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/schemas"
)

var (
	seed  = flag.Uint64("seed", 1, "the seed of the generated schemas")
	count = flag.Int("schemas", 3000, "how many schemas to generate")
)

// judgement is a line that testdata/Judge.java prints.
type judgement struct {
	Refusal string
	Values  []struct {
		Payload []byte
		Flat    schemas.Attributes
	}
}

func TestWhatJavaWritesIsReadAsJavaMeantIt(t *testing.T) {
	g := generator{Rand: rand.New(rand.NewPCG(*seed, 0))}
	cases := make([][]string, *count)
	for i := range cases {
		cases[i] = g.texts()
	}
	decoder := avro.NewDecoder(serve(t, cases), avro.Options{})
	accepted, values, failures := 0, 0, 0
	for i, java := range askJava(t, cases) {
		if java.Refusal == "" {
			accepted++
		}
		for _, value := range java.Values {
			values++
			got, err := decoder.Flatten(t.Context(), &kgo.Record{Value: rig.Frame(i+1, value.Payload)})
			if err == nil && slices.Equal(got, value.Flat) {
				continue
			}
			t.Errorf("schemas %s\npayload %q\ngot  %s, %v\nwant %s", cases[i], value.Payload, got.AppendJSON(nil), err, value.Flat.AppendJSON(nil))
			if failures++; failures == 200 {
				t.FailNow()
			}
			break
		}
	}
	t.Logf("Java accepts %d of %d schemas, and wrote %d values", accepted, *count, values)
	if accepted < *count/2 || values < *count {
		t.Error("too little was compared")
	}
}

func askJava(t *testing.T, cases [][]string) []judgement {
	source, err := filepath.Abs("testdata/Judge.java")
	must(t, err)
	java, err := devstack.JavaWithAvro(t.Context(), t.TempDir(), source)
	must(t, err)
	var in, out, log bytes.Buffer
	for _, texts := range cases {
		must(t, json.NewEncoder(&in).Encode(texts))
	}
	java.Stdin, java.Stdout, java.Stderr = &in, &out, &log
	if err := java.Run(); err != nil {
		t.Fatalf("%v\n%s", err, &log)
	}
	judgements, lines := make([]judgement, len(cases)), json.NewDecoder(&out)
	for i := range judgements {
		must(t, lines.Decode(&judgements[i]))
	}
	return judgements
}

// serve is a registry that has each case, as it is, under its number. The subject of
// that name has the case's references as its versions.
func serve(t *testing.T, cases [][]string) *sr.Client {
	answer := func(w http.ResponseWriter, r *http.Request) {
		id, err := strconv.Atoi(r.PathValue("id"))
		if err != nil || id < 1 || id > len(cases) {
			http.NotFound(w, r)
			return
		}
		texts := cases[id-1]
		version, err := strconv.Atoi(r.PathValue("version"))
		if err != nil {
			version = len(texts)
		}
		schema := sr.Schema{Schema: texts[version-1]}
		for v := 1; v < version; v++ {
			schema.References = append(schema.References, sr.SchemaReference{Name: fmt.Sprint(v), Subject: r.PathValue("id"), Version: v})
		}
		_ = json.NewEncoder(w).Encode(schema) // A failure shows in the client.
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/schemas/ids/{id}", answer)
	mux.HandleFunc("/subjects/{id}/versions/{version}", answer)
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	client, err := sr.NewClient(sr.URLs(server.URL))
	must(t, err)
	return client
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

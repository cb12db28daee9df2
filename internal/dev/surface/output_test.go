package surface

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// outputs runs commands, and records their exit codes and the shape of what they print.
type outputs struct {
	t             *testing.T
	d             *rig.Deployment
	exits, fields Facts
}

// run takes the command as it is to be listed, and then the arguments that are not part of that name.
func (o outputs) run(when, command string, more ...string) string {
	o.t.Helper()
	words := strings.Fields(command)
	result := o.d.Try("", append(words, more...)...)
	name, _, _ := strings.Cut(command, " --")
	o.exits.Add("auditsink %s, %s: exits %d", name, when, result.Code)
	o.t.Logf("auditsink %s exited with %d: %s", command, result.Code, result.Stderr)
	return result.Stdout
}

// json lists the fields of a JSON document, or of JSON Lines.
func (o outputs) json(when, command string, more ...string) {
	o.t.Helper()
	for decoder := json.NewDecoder(strings.NewReader(o.run(when, command, more...))); ; {
		var value any
		err := decoder.Decode(&value)
		if errors.Is(err, io.EOF) {
			return
		}
		must(o.t, err)
		o.listJSON("auditsink "+command+" $", value)
	}
}

// The keys of these objects are a producer's, and so are no part of the interface.
var producersMaps = []string{"detail", "extra", "sourceMetaAttributes", "targetMetaAttributes"}

func (o outputs) listJSON(path string, value any) {
	switch value := value.(type) {
	case string:
		o.fields.Add("%s: string", path)
		if strings.HasSuffix(path, "$.result") { // scripts compare verify's result with these words
			o.fields.Add("%s: value %s", path, value)
		}
	case float64:
		o.fields.Add("%s: number", path)
	case bool:
		o.fields.Add("%s: boolean", path)
	case []any:
		o.fields.Add("%s: array", path)
		for _, item := range value {
			o.listJSON(path+"[]", item)
		}
	case map[string]any:
		o.fields.Add("%s: object", path)
		if !slices.Contains(producersMaps, path[strings.LastIndexByte(path, '.')+1:]) {
			for name, field := range value {
				o.listJSON(path+"."+name, field)
			}
		}
	}
}

func (o outputs) csv(when, command string, more ...string) {
	o.t.Helper()
	header, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(o.run(when, command, more...), "\ufeff"))).Read()
	must(o.t, err)
	for i, name := range header {
		// A whole export is recognized by its last cell, so new columns go before that one.
		if i == len(header)-1 {
			o.fields.Add("auditsink %s last column: %s", command, name)
		} else {
			o.fields.Add("auditsink %s column %02d: %s", command, i+1, name)
		}
	}
}

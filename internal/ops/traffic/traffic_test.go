package traffic

import (
	"encoding/json"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/schemas"
)

var options = Options{
	Seed: 1, Count: 3000, Targets: 50,
	From: time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC), To: time.Date(2026, 3, 2, 0, 0, 0, 0, time.UTC),
}

func TestTrafficIsValidAndCoversTheCatalogue(t *testing.T) {
	bank, err := enums.Load()
	if err != nil {
		t.Fatal(err)
	}
	actions, targets, size := map[string]bool{}, map[string]bool{}, 0
	for cmd := range Commands(options) {
		var e schemas.AuditEventV1
		text, err := json.Marshal(cmd)
		if err != nil {
			t.Fatal(err)
		}
		if err := json.Unmarshal(text, &e); err != nil {
			t.Fatal(err)
		}
		if err := bank.Apply(&e); err != nil || e.EventTime.Before(options.From) || !e.EventTime.Before(options.To) {
			t.Fatalf("%s: %v", text, err)
		}
		encoded, err := avro.AppendCommand(nil, 1, cmd)
		if err != nil {
			t.Fatal(err)
		}
		actions[e.Action], targets[e.Target.Key()], size = true, true, size+len(encoded)
	}
	size /= options.Count
	t.Logf("%d bytes a command", size)
	if len(actions) != len(bank.Actions()) || len(targets) != options.Targets || size < 320 || size > 380 {
		t.Errorf("%d actions, %d targets, %d bytes a command", len(actions), len(targets), size)
	}
}

func TestEqualOptionsRepeatAndOthersShareNoID(t *testing.T) {
	if !reflect.DeepEqual(slices.Collect(Commands(options)), slices.Collect(Commands(options))) {
		t.Error("two runs differ")
	}
	seed, later, fewer := options, options, options
	seed.Seed++
	later.To = later.To.Add(time.Hour)
	fewer.Targets--
	ids := map[string]bool{}
	for _, o := range []Options{options, seed, later, fewer} {
		for cmd := range Commands(o) {
			ids[*cmd.EventID] = true
		}
	}
	if len(ids) != 4*options.Count {
		t.Errorf("%d distinct ids", len(ids))
	}
}

func BenchmarkCommands(b *testing.B) {
	o := options
	o.Count = b.N
	for cmd := range Commands(o) {
		_ = cmd
	}
}

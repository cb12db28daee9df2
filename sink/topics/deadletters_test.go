package topics

import (
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
)

func headers(pairs ...string) (all []kgo.RecordHeader) {
	for _, pair := range pairs {
		key, value, _ := strings.Cut(pair, "=")
		all = append(all, kgo.RecordHeader{Key: key, Value: []byte(value)})
	}
	return all
}

func pairs(headers []kgo.RecordHeader) (all []string) {
	for _, h := range headers {
		all = append(all, h.Key+"="+string(h.Value))
	}
	return all
}

func TestARecordThatIsFedBackKeepsOneSetOfHeaders(t *testing.T) {
	refuse := func(r *kgo.Record) *kgo.Record {
		return new(Output).DeadLetter(&event.DeadLetter{
			Reason: "bad_framing", Message: "why", Kept: event.Kept{Form: event.FormOriginal, Value: r.Value, Headers: r.Headers},
		})
	}
	sent := []string{"a=1", "auditsink-signature=old", "a=2", "auditsink-original-traceparent=x"}
	for name, c := range map[string]struct {
		feed func([]kgo.RecordHeader) []kgo.RecordHeader
		want []string
	}{
		"as it is":                {func(h []kgo.RecordHeader) []kgo.RecordHeader { return h }, sent},
		"without some of our own": {func(h []kgo.RecordHeader) []kgo.RecordHeader { return h[2:] }, sent},
		"signed again": {
			func(h []kgo.RecordHeader) []kgo.RecordHeader { return append(h, headers("auditsink-signature=new")...) },
			[]string{"a=1", "a=2", "auditsink-original-traceparent=x", "auditsink-signature=new"},
		},
	} {
		// The first release fed a record through without Original.
		for _, piled := range []int{1, 20} {
			r := &kgo.Record{Value: []byte("junk"), Headers: headers(sent...)}
			for range piled {
				r = refuse(r)
			}
			for round := range 3 {
				r.Headers = c.feed(r.Headers)
				if r = Original(r); !slices.Equal(pairs(r.Headers), c.want) {
					t.Fatalf("%s, after %d and %d rounds: got %q, want %q", name, piled, round, pairs(r.Headers), c.want)
				}
				r = refuse(r)
			}
		}
	}

	forged := &kgo.Record{Value: []byte("junk"), Headers: headers("auditsink-reason=forged", "auditsink-signature=1", "auditsink-signature=2")}
	if Original(forged) != forged {
		t.Error("a record that was not fed back was changed")
	}
	if _, refusal := ParseDeadLetter(refuse(forged)); refusal.Reason != "bad_framing" {
		t.Errorf("the reason reads as %s", refusal.Reason)
	}
	if back := Original(refuse(Placeholder(forged))); len(back.Headers) > 0 {
		t.Errorf("a placeholder that is fed back has %q", pairs(back.Headers))
	}
}

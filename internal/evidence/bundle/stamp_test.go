package bundle

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
	"github.com/auditsink/auditsink/internal/evidence/stamp"
)

// splitStamp returns a bundle's stamp, and its other lines.
func splitStamp(t *testing.T, bundle string) (s stamp.Stamp, rest []string) {
	for text := range strings.Lines(bundle) {
		var l line
		if must(t, json.Unmarshal([]byte(text), &l)); l.Stamp != nil {
			s = *l.Stamp
		} else {
			rest = append(rest, text)
		}
	}
	return s, rest
}

func TestABundleHasTheEarliestStampThatCoversIt(t *testing.T) {
	f := newFixture(t)
	first, _ := f.AddBatch(1, 1), f.sealAndStamp()
	second, want := f.AddBatch(1, 1), f.sealAndStamp()
	f.AddBatch(1, 1)
	f.sealAndStamp()
	whole := f.bundle(second...)
	own, lines := splitStamp(t, whole)
	earlier, _ := splitStamp(t, f.bundle(first...))
	if own.Checkpoint != want.Note {
		t.Errorf("the bundle has the stamp of\n%s\nwant\n%s", own.Checkpoint, want.Note)
	}
	// with puts stamps before the statements, where the indexes to cover are not yet known.
	with := func(stamps ...stamp.Stamp) string {
		text := lines[0]
		for _, s := range stamps {
			encoded, err := json.Marshal(line{Stamp: &s})
			must(t, err)
			text += string(encoded) + "\n"
		}
		return text + strings.Join(lines[1:], "")
	}
	f.wantReport(whole, false, "all its events are time-stamped")
	f.wantReport(with(), false, "has no time stamp")
	f.wantReport(with(earlier), true, "does not cover all")
	f.wantReport(with(own, own), true, "second time stamp")
	f.wantReport(with(stamp.Stamp{Checkpoint: own.Checkpoint, Token: earlier.Token, Proof: own.Proof}), true, "imprint of something else")
	f.wantReport(with(stamp.Stamp{Checkpoint: own.Checkpoint, Token: own.Token}), true, "contradicts")
	f.wantReport(with(stamp.Stamp{Checkpoint: own.Checkpoint, Token: tsatest.New(t).Token(own.Checkpoint), Proof: own.Proof}), true, "vouches for its signer")
	f.roots = nil
	f.wantReport(whole, false, "time stamp was not checked")
}

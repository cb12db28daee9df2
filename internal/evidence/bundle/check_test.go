package bundle

import (
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// readSamples returns two bundles of format 1 that Write made of one log, and
// what verifies them. plain has one event. full has three, of two batches, and a
// time stamp; one of the three was corrected.
func readSamples(t testing.TB) (plain, full string, keys ledger.Keys, roots *stamp.Roots) {
	read := func(name string) string {
		text, err := os.ReadFile("testdata/" + name)
		must(t, err)
		return string(text)
	}
	keys, badKey := keys.LoadKeys("testdata/key.pub")
	roots, badRoots := stamp.LoadRoots("testdata/roots.crt")
	must(t, errors.Join(badKey, badRoots))
	return read("plain.jsonl"), read("full.jsonl"), keys, roots
}

func TestEveryAlterationIsAFinding(t *testing.T) {
	plain, full, keys, roots := readSamples(t)
	altered := ledgertest.AlteredBundles(t, plain)
	altered["a correction"] = strings.Replace(full, `"amount":"12"`, `"amount":"13"`, 1)
	altered["a voiding without a statement"] = strings.Replace(plain, `"action":`, `"voided":true,"action":`, 1)
	altered["a remark in the header"] = strings.Replace(plain, `"version":1`, `"version":1,"remark":"approved"`, 1)
	for name, bundle := range altered {
		if report, err := Check(strings.NewReader(bundle), Options{Keys: keys, Roots: roots}); err != nil || report.Problems == 0 {
			t.Errorf("%s: no finding, and the error %v", name, err)
		}
	}
	if report, err := Check(strings.NewReader(plain), Options{Keys: ledgertest.NewKey(t).Public, Roots: roots}); err != nil || report.Problems == 0 || report.Events > 0 {
		t.Errorf("with another key: got %+v, %v", report, err)
	}
}

func TestWhatIsNoBundleIsAnErrorAndNoFinding(t *testing.T) {
	for input, want := range map[string]string{
		"\n": "it is empty", "text": "no evidence bundle", `{"end":{}}`: "no evidence bundle", `{"bundle":{"version":2,"more":1}}`: "newer format",
	} {
		if report, err := Check(strings.NewReader(input), Options{}); err == nil || !strings.Contains(err.Error(), want) || report.Problems > 0 {
			t.Errorf("%q: got %v and %v, want %q", input, report.Findings, err, want)
		}
	}
}

// shownEvents returns a bundle's events as a lenient reader would see them, in
// a canonical spelling.
func shownEvents(t testing.TB, bundle string) map[string]bool {
	shown := map[string]bool{}
	must(t, ledger.ReadLines(strings.NewReader(bundle), func(_ int, text []byte) error {
		var l line
		if err := json.Unmarshal(text, &l); err != nil || l.Event == nil {
			return err
		}
		e := l.Event.Record.Event
		e.EventTime, e.IngestedAt = e.EventTime.UTC(), e.IngestedAt.UTC()
		canonical, err := json.Marshal(e)
		shown[string(canonical)] = true
		return err
	}))
	return shown
}

// A bundle can be respelled, or lose whole events, and stay intact. It must
// never be intact while it shows an event that differs from the log's.
func FuzzCheck(f *testing.F) {
	plain, full, keys, roots := readSamples(f)
	genuine := shownEvents(f, full)
	for _, seed := range []string{plain, full, "\ufeff" + strings.ReplaceAll(full, "\n", "\r\n\r\n"), full[:len(full)/2]} {
		f.Add(seed)
	}
	for _, altered := range ledgertest.AlteredBundles(f, plain) {
		f.Add(altered)
	}
	f.Fuzz(func(t *testing.T, bundle string) {
		report, err := Check(strings.NewReader(bundle), Options{Keys: keys, Roots: roots})
		if err != nil || report.Problems > 0 {
			if bundle == plain || bundle == full {
				t.Errorf("a genuine bundle: %v, %v", report.Findings, err)
			}
			return
		}
		shown := shownEvents(t, bundle)
		if int64(len(shown)) != report.Events {
			t.Errorf("%d events are intact, and the bundle shows %d", report.Events, len(shown))
		}
		for e := range shown {
			if !genuine[e] {
				t.Errorf("the bundle is intact, and shows %s", e)
			}
		}
	})
}

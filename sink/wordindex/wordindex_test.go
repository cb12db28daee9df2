package wordindex

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
	"unicode"

	"github.com/jackc/pgx/v5"
	"golang.org/x/text/unicode/norm"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/words"
)

func TestMain(m *testing.M) { lifecycletest.Main(m) }

type fixture struct {
	*lifecycletest.Log
	t testing.TB
}

func (f fixture) view(fn func(pgx.Tx) error) {
	f.t.Helper()
	f.Must(f.Store.View(f.t.Context(), "read the index", fn))
}

// catchUp indexes all batches, so many events at a time.
func (f fixture) catchUp(events int) {
	f.t.Helper()
	follower := Follower()
	follower.Events = events
	for more := true; more; {
		var err error
		more, err = follower.Step(f.t.Context(), f.Store)
		f.Must(err)
	}
}

func (f fixture) wantSound() {
	f.t.Helper()
	f.view(func(tx pgx.Tx) error {
		wrong, err := Check(f.t.Context(), tx)
		if len(wrong) > 0 {
			f.t.Errorf("the index is wrong in %v", wrong)
		}
		return err
	})
}

// want fails unless the candidates for a word are the times of just these events.
func (f fixture) want(text string, events ...*event.Event) {
	f.t.Helper()
	term, err := words.New(text, false)
	f.Must(err)
	var got, want []int64
	for _, e := range events {
		want = append(want, e.EventTime.UnixMicro())
	}
	f.view(func(tx pgx.Tx) error {
		finder, err := Find(f.t.Context(), tx, Search{Needs: term.Needs(), Where: func() *filter.Where {
			where := new(filter.Where)
			where.And(term.SQL(where.Arg))
			return where
		}})
		if finder == nil {
			return fmt.Errorf("the index is not used: %w", err)
		}
		for {
			spans, err := finder.Next(f.t.Context())
			if len(spans) == 0 {
				return err
			}
			for _, span := range spans {
				got = append(got, span.First.UnixMicro())
			}
		}
	})
	if !slices.Equal(got, want) {
		f.t.Errorf("%q leads to %v, want %v", text, got, want)
	}
}

// stored reports whether any row of the index has a word's key, in a posting or as its bound.
func (f fixture) stored(word string) (found bool) {
	f.t.Helper()
	key := new(words.Tokenizer).AppendKeys(nil, word)[0]
	f.view(func(tx pgx.Tx) error {
		segments, err := readSegments(f.t.Context(), tx, "")
		for _, s := range segments {
			f.Must(s.eachShard(f.t.Context(), tx, func(lastKey int64, postings []posting) error {
				found = found || lastKey == int64(key) || slices.ContainsFunc(postings, func(p posting) bool { return p.key() == key })
				return nil
			}))
		}
		return err
	})
	return found
}

func TestTheIndexFollowsTheLog(t *testing.T) {
	f := fixture{lifecycletest.New(t), t}
	old, at := lifecycletest.Month(3), lifecycletest.Month(1)
	var events []*event.Event
	for i := range 24 {
		events = append(events, lifecycletest.Event(fmt.Sprint("cust-", i), at.Add(time.Duration(i*7%24)*time.Hour), fmt.Sprintf("note=a \"note%d\"\n", i)))
		f.WriteUnsealed(events[i])
	}
	// The key of a word that starts with ø is the last of its shard. The twin has the same microsecond.
	erased := lifecycletest.Event("ann", at, "name=ÅÅÅÅ øøø", "mail=ann@example.org", "secret=enc:v1:0a1b:cipher")
	twin, dropped := events[0], lifecycletest.Event("bob", old, "name=Robert")
	f.Write(erased, dropped)

	t.Log("batches of one event make few segments")
	f.catchUp(1)
	f.Assert(`(SELECT count(*) BETWEEN 2 AND 6 AND sum(events) = 26 FROM audit.word_segments)`)
	f.want("note7", events[7])
	f.want("cust-23", events[23])
	f.want(events[5].EventID, events[5])
	if f.want("name"); !f.stored("øøø") || f.stored("cipher") {
		t.Error("the index must have plain text, and no ciphertext")
	}

	t.Log("a new event and a correction are found before the index has followed, and after")
	late := lifecycletest.Event("eve", old.Add(time.Hour), "name=Robert")
	f.Write(late)
	f.Redact(erased, "detail.name", "")
	f.Redact(events[3], "detail.note", "mended")
	f.want("robert", dropped, late, erased, events[3])
	f.Assert(`(SELECT count(*) = 2 FROM (` + Behind + `) b)`)
	f.wantSound()
	f.catchUp(1)
	f.want("robert", dropped, late)
	f.want("mended", events[3])
	f.want("ann@example.org", erased)
	f.want("note0", twin)
	f.Assert(`NOT EXISTS (` + Behind + `)`)
	if f.stored("øøø") || f.stored("åååå") || f.stored("note3") {
		t.Error("an erased value is still in the index")
	}
	f.wantSound()

	t.Log("an event that is amended before it is indexed is indexed once")
	fresh := lifecycletest.Event("dan", at.Add(time.Minute), "name=Daniel")
	f.Write(lifecycletest.Event("cy", at.Add(time.Second)))
	f.Write(fresh)
	f.Redact(fresh, "detail.name", "Danny")
	f.catchUp(1)
	f.want("danny", fresh)
	f.wantSound()

	t.Log("a month's words go with the month")
	f.Seal()
	if f.DropMonth(old); f.stored("robert") {
		t.Error("a dropped value is still in the index")
	}
	f.wantSound()

	t.Log("without the follower's row, the index is built again")
	f.Exec(`DELETE FROM audit.followers`)
	f.catchUp(stepEvents)
	f.want("note7", events[7])
	f.wantSound()

	t.Log("the index waits for the end of a burst, but an erasure does not, and nor does a load that lasts")
	b := new(burst)
	wantWait := func(want bool) {
		t.Helper()
		// The batch is dated anew for each look, so that a slow machine does not end the burst.
		f.Exec(`UPDATE audit.batches SET stored_at = clock_timestamp() WHERE batch_id = (SELECT max(batch_id) FROM audit.batches)`)
		f.view(func(tx pgx.Tx) error {
			got, err := b.lasts(t.Context(), tx)
			if got != want {
				t.Errorf("waits: %v, want %v", got, want)
			}
			return err
		})
	}
	wantWait(false)
	f.Exec(`INSERT INTO audit.batches (events, duplicates, dead_letters, entries) VALUES (50000, 0, 0, '')`)
	wantWait(true)
	f.Exec(`UPDATE audit.amendments SET reindexed = false`)
	wantWait(false)
	f.Exec(`UPDATE audit.amendments SET reindexed = true`)
	b.began = b.began.Add(-longestBurst)
	wantWait(false)
}

func TestShardsHoldTheirPostings(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	d := &draft{}
	for i := range maxEvents {
		d.add(keyedEvent{random.Int64N(1 << 40), []words.Key{0, words.Key(1 + i%5), words.Key(10 + i%300), words.Key(random.Int64N(1 << words.KeyBits))}})
	}
	d.sort()
	var got []posting
	for _, s := range shardsOf(d.postings) {
		var err error
		if got, err = appendPostings(got, s.entries, maxEvents); err != nil || got[len(got)-1].key() != s.lastKey {
			t.Fatalf("the shard of %d: %v", s.lastKey, err)
		}
	}
	if !slices.Equal(got, d.postings) || !slices.IsSorted(got) || len(got) != 4*maxEvents {
		t.Error("the postings differ, or are out of order")
	}
}

func FuzzShard(f *testing.F) {
	f.Add(shardsOf([]posting{postingOf(1, 1), postingOf(2, 0), postingOf(2, 1), postingOf(3, 50), postingOf(3, 90)})[0].entries)
	f.Fuzz(func(t *testing.T, data []byte) {
		const events = 100
		postings, _ := appendPostings(nil, data, events)
		if slices.ContainsFunc(postings, func(p posting) bool { return p.number() >= events }) {
			t.Error("a posting names an event that the segment does not have")
		}
	})
}

// An index that was stored under other keys or formats would miss events.
func TestTheFormatIsThatOfItsVersion(t *testing.T) {
	d := &draft{}
	for i := range 40 {
		d.add(keyedEvent{int64(i * i), new(words.Tokenizer).AppendKeys(nil, fmt.Sprint("Søren STRAßE 東京都に 서울 internationalization ", i, " ", i%20))})
	}
	d.sort()
	got := fmt.Sprintf("%d %s %s %.8x", version, unicode.Version, norm.Version, sha256.Sum256(append(shardsOf(d.postings)[0].entries, encodeTimes(d.times)...)))
	if want := "1 15.0.0 15.0.0 ccc4980cb7925a9a"; got != want {
		t.Errorf("got %q, want %q: raise the version, and have a migration delete the follower's row", got, want)
	}
}
